// A chunk of updates, with keys and weights at whatever width and stride the caller had them.
#pragma once

#include "portable.h"

namespace gs {

enum class Element : i32 {
  kBool,
  kI8,
  kU8,
  kI16,
  kU16,
  kI32,
  kU32,
  kI64,
  kU64,
  kRange,  // Not stored: row i is the number `data` + i, and the stride is 0.
  kF16,
  kBF16,
  kF32,
  kF64
};

struct Column {
  const char* data;  // Null where there is no column.
  i64 stride;        // In bytes.
  Element element;
};

struct Updates {
  Column keys, weights, missing;
  i64 length;
  i64 whole_weight;    // With no column of weights, every row has this one,
  double real_weight;  // or this one in a float table.
};

// Rows that one thread sums by itself, before it adds to anything shared.
constexpr int kRunLength = 256;

// The update that holds a position in the stream's weight, and how much of it lies from there on.
struct Located {
  u64 key;
  i64 row, remainder;
};

GS_INLINE bool is_real(Element element) { return element >= Element::kF16; }

// By way of the bits, because CuPy compiles with -ftz=true, which would turn subnormals into 0.
GS_INLINE double from_single(u32 bits) {
  if ((bits >> 23) & 255) return bit_cast<float>(bits);
  const double size = double(bits & 0x7FFFFF) * bit_cast<double>(u64(1023 - 149) << 52);
  return bits >> 31 ? -size : size;
}

template <class Stored>
GS_INLINE Stored stored(const Column& column, i64 row) {
  return *reinterpret_cast<const Stored*>(column.data + row * column.stride);
}

// For a column of integers. As u64, negative numbers are extended by their sign.
template <class T>
GS_INLINE T load_whole(const Column& column, i64 row) {
  // The usual type first, ahead of the jump table.
  if (column.element == Element::kI64) return T(stored<i64>(column, row));
  switch (column.element) {
    case Element::kBool: return T(stored<u8>(column, row) != 0);
    case Element::kI8: return T(stored<i8>(column, row));
    case Element::kU8: return T(stored<u8>(column, row));
    case Element::kI16: return T(stored<i16>(column, row));
    case Element::kU16: return T(stored<u16>(column, row));
    case Element::kI32: return T(stored<i32>(column, row));
    case Element::kU32: return T(stored<u32>(column, row));
    case Element::kRange: return T(reinterpret_cast<u64>(column.data) + row);
    default: return T(stored<u64>(column, row));
  }
}

GS_INLINE double load_real(const Column& column, i64 row) {
  switch (column.element) {
    case Element::kF64: return stored<double>(column, row);
    case Element::kF32: return from_single(stored<u32>(column, row));
    case Element::kF16: return from_half(stored<u16>(column, row));
    case Element::kBF16: return from_single(u32(stored<u16>(column, row)) << 16);
    default: return load_whole<double>(column, row);
  }
}

// |weight| for a column of integers, right for -2^63 too.
GS_INLINE u64 load_whole_size(const Column& column, i64 row) {
  const u64 bits = load_whole<u64>(column, row);
  return column.element != Element::kU64 && i64(bits) < 0 ? 0 - bits : bits;
}

// Adding 2^52 rounds any smaller size to a whole number, and all larger ones are whole.
GS_INLINE bool has_fraction(double size) {
  return (size < 0x1p52) & (size + 0x1p52 - 0x1p52 != size);
}

// Bit 0 is set for a fraction, and bit 1 too for one that is no multiple of 2^-20.
GS_INLINE u64 fraction_bits(double size) {
  return u64(has_fraction(size)) | u64(has_fraction(size * 0x1p20)) << 1;
}

GS_INLINE u64 fineness(u64 fraction_bits) { return (fraction_bits + 1) / 2; }

GS_INLINE bool is_missing(const Column& missing, i64 row) {
  return missing.data && stored<u8>(missing, row);
}

// `Counter` is u64, in which sums of either sign are defined, or double.
template <class Counter>
GS_INLINE Counter weight_of(const Updates& updates, i64 row) {
  if constexpr (kIsReal<Counter>) {
    return updates.weights.data ? load_real(updates.weights, row) : updates.real_weight;
  } else {
    return updates.weights.data ? load_whole<u64>(updates.weights, row) : updates.whole_weight;
  }
}

}  // namespace gs
