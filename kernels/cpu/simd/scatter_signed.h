// table[row][bucket(key)] += sign(key) * weight, and its transpose.
//
// Keys go in blocks. Their powers are computed once; then each row hashes a vector of keys while
// it scatters one hashed earlier, so the vector and the memory units work at the same time.
#pragma once

#include "blocks.h"
#include "lanes.h"
#include "loops.h"

namespace gs {
namespace {

constexpr int kGroup = 8;  // Keys scattered together. Every kLanes divides it.

struct RowCoefficients {
  Lanes broadcast[kCoefficientsPerRow];

  RowCoefficients(const RowHashes& hashes, i64 row) {
    const u32* coefficients = hashes.coefficients + row * kCoefficientsPerRow;
    for (int i = 0; i < kCoefficientsPerRow; ++i) broadcast[i] = Lanes(coefficients[i]);
  }
};

struct KeyBlock {
  Powers<Lanes> powers[kBlock / kLanes];
  int count, padded;

  // Pads the last group with the key 0.
  void load(const Column& column, i64 first, i64 end, const RowHashes& hashes) {
    count = block_length(first, end);
    padded = (count + kGroup - 1) / kGroup * kGroup;
    alignas(Lanes) u64 keys[kBlock];
    widen(column, first, count, keys);
    for (int i = count; i < padded; ++i) keys[i] = 0;
    const u32 fold_real = hashes.fold_real, fold_imaginary = hashes.fold_imaginary;
    const i64 last = end - 1, stride = column.stride;
    const int vectors = padded / kLanes;
    for (int v = 0; v < vectors; ++v) {
      const i64 ahead = first + kBlock + v * kLanes;
      prefetch(column.data + (ahead < last ? ahead : last) * stride);
      powers[v] = powers_of(load_lanes(keys + v * kLanes), fold_real, fold_imaginary);
    }
  }

  void hash_all(const RowCoefficients row, u64* __restrict out) const {
    for (int v = 0, end = padded / kLanes; v < end; ++v) {
      store_lanes(out + v * kLanes, row_hash(powers[v], row.broadcast));
    }
  }
};

template <class Counter, class Word>
GS_INLINE Word with_sign(Word bits, Word sign_bit) {
  if constexpr (kIsReal<Counter>) {
    return bits ^ (sign_bit << 63);
  } else {
    return (bits ^ (Word(0) - sign_bit)) + sign_bit;
  }
}

// All buckets are read before any counter is written. Where loads may not pass a store whose
// address is unknown, as on many cloud machines, each would otherwise wait for the one before.
template <class Counter>
GS_INLINE void add_group(Counter* counters, const u64* buckets, const Counter* amounts) {
  u64 places[kGroup];
  for (int i = 0; i < kGroup; ++i) places[i] = static_cast<const volatile u64*>(buckets)[i];
  for (int i = 0; i < kGroup; ++i) counters[places[i]] += amounts[i];
}

template <class Counter>
void scatter_row(Counter* counters, u32 width, const RowCoefficients row, const KeyBlock& keys,
                 const Counter* weights) {
  // Far enough behind that a group's stores have landed before its lanes are read back.
  constexpr int kLag = 4 * kGroup;
  alignas(Lanes) u64 buckets[kBlock];
  alignas(Lanes) Counter amounts[kBlock];
  const int count = keys.padded;
  for (int first = 0; first < count + kLag; first += kGroup) {
    if (first < count) {
      for (int i = first; i < first + kGroup; i += kLanes) {
        const Lanes hash = row_hash(keys.powers[unsigned(i) / kLanes], row.broadcast);
        store_lanes(buckets + i, bucket_of(hash, width));
        store_lanes(amounts + i, with_sign<Counter>(load_lanes(weights + i), sign_bit_of(hash)));
      }
    }
    if (first >= kLag) add_group(counters, buckets + first - kLag, amounts + first - kLag);
  }
}

template <class Counter>
void scatter_signed(Counter* table, const RowHashes& hashes, Range rows, const Updates& updates,
                    Range span) {
  KeyBlock keys;
  alignas(Lanes) Counter weights[kBlock];
  for (i64 first = span.begin; first < span.end; first += kBlock) {
    keys.load(updates.keys, first, span.end, hashes);
    load_weights(updates, first, keys.count, weights);
    for (int i = keys.count; i < keys.padded; ++i) weights[i] = 0;
    for (i64 row = rows.begin; row < rows.end; ++row) {
      scatter_row(table + row * hashes.width, hashes.width, {hashes, row}, keys, weights);
    }
  }
}

template <class Counter>
void gather_signed(const Counter* table, const RowHashes& hashes, const Updates& updates,
                   Range span, Counter* out) {
  KeyBlock keys;
  alignas(Lanes) u64 hash[kBlock];
  for (i64 first = span.begin; first < span.end; first += kBlock) {
    keys.load(updates.keys, first, span.end, hashes);
    for (i64 row = 0; row < hashes.depth; ++row) {
      keys.hash_all({hashes, row}, hash);
      for (int i = 0; i < keys.count; ++i) {
        const Counter counter = table[row * hashes.width + bucket_of(hash[i], hashes.width)];
        out[row * updates.length + first + i] =
            bit_cast<Counter>(with_sign<Counter>(bit_cast<u64>(counter), sign_bit_of(hash[i])));
      }
    }
  }
}

}  // namespace
}  // namespace gs
