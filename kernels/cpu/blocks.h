// Widens a block of a column to 64 bits, with the choice of type made once and not per row.
#pragma once

#include "updates.h"

namespace gs {

// Small enough that a block and its powers stay in the first-level cache.
constexpr int kBlock = 256;

template <class Stored, class T>
GS_INLINE void widen_from(const Column& column, i64 first, int count, T* __restrict out) {
  const Stored* __restrict in = reinterpret_cast<const Stored*>(column.data) + first;
  for (int i = 0; i < count; ++i) out[i] = T(in[i]);
}

// The column is contiguous, and holds floats only if T is double.
template <class T>
static void widen(const Column& column, i64 first, int count, T* out) {
  switch (column.element) {
    case Element::kI8: return widen_from<i8>(column, first, count, out);
    case Element::kU8: return widen_from<u8>(column, first, count, out);
    case Element::kI16: return widen_from<i16>(column, first, count, out);
    case Element::kU16: return widen_from<u16>(column, first, count, out);
    case Element::kI32: return widen_from<i32>(column, first, count, out);
    case Element::kU32: return widen_from<u32>(column, first, count, out);
    case Element::kI64: return widen_from<i64>(column, first, count, out);
    case Element::kU64: return widen_from<u64>(column, first, count, out);
    case Element::kF32: return widen_from<float>(column, first, count, out);
    default: return widen_from<double>(column, first, count, out);
  }
}

// A missing row gets the weight 0.
template <class Counter>
static void load_weights(const Updates& updates, i64 first, int count, Counter* __restrict out) {
  if (updates.weights.data) {
    widen(updates.weights, first, count, out);
  } else {
    const Counter weight = weight_of<Counter>(updates, 0);
    for (int i = 0; i < count; ++i) out[i] = weight;
  }
  if (const char* __restrict missing = updates.missing.data) {
    for (int i = 0; i < count; ++i) out[i] = missing[first + i] ? 0 : out[i];
  }
}

GS_INLINE void prefetch_block(const Column& column, i64 first) {
  for (i64 i = 0; i < kBlock * column.stride; i += 64)
    prefetch(column.data + first * column.stride + i);
}

GS_INLINE int block_length(i64 first, i64 end) {
  return end - first < kBlock ? int(end - first) : kBlock;
}

}  // namespace gs
