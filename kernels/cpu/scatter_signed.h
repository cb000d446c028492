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

constexpr int kVectors = kBlock / kLanes;

struct KeyBlock {
  Powers<Lanes> powers[kVectors];
  int count, vectors;

  // Pads the last vector with the key 0.
  void load(const Column& column, i64 first, i64 end, const RowHashes& hashes) {
    count = block_length(first, end);
    vectors = (count + kLanes - 1) / kLanes;
    alignas(Lanes) u64 keys[kBlock];
    widen(column, first, count, keys);
    for (int i = count; i < vectors * kLanes; ++i) keys[i] = 0;
    for (int v = 0; v < vectors; ++v) {
      powers[v] = powers_of(load_lanes(keys + v * kLanes), hashes.fold_real, hashes.fold_imaginary);
    }
  }
};

struct RowCoefficients {
  Lanes broadcast[kCoefficientsPerRow];

  RowCoefficients(const RowHashes& hashes, i64 row) {
    const u32* coefficients = hashes.coefficients + row * kCoefficientsPerRow;
    for (int i = 0; i < kCoefficientsPerRow; ++i) broadcast[i] = Lanes(coefficients[i]);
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

template <class Counter>
void scatter_row(Counter* counters, u32 width, const RowCoefficients row, const KeyBlock& keys,
                 const Counter* weights) {
  // Far enough behind that a vector's stores have landed before its lanes are read back.
  constexpr int kLag = 32 / kLanes;
  alignas(Lanes) u64 buckets[kBlock];
  alignas(Lanes) Counter amounts[kBlock];
  const int vectors = keys.vectors;
  for (int v = 0; v < vectors + kLag; ++v) {
    if (v < vectors) {
      const Lanes hash = row_hash(keys.powers[v], row.broadcast);
      store_lanes(buckets + v * kLanes, bucket_of(hash, width));
      store_lanes(amounts + v * kLanes,
                  with_sign<Counter>(load_lanes(weights + v * kLanes), sign_bit_of(hash)));
    }
    if (v >= kLag) {
      const int first = (v - kLag) * kLanes;
      for (int i = 0; i < kLanes; ++i) counters[buckets[first + i]] += amounts[first + i];
    }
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
    for (int i = keys.count; i < keys.vectors * kLanes; ++i) weights[i] = 0;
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
      const RowCoefficients coefficients(hashes, row);
      for (int v = 0; v < keys.vectors; ++v) {
        store_lanes(hash + v * kLanes, row_hash(keys.powers[v], coefficients.broadcast));
      }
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
