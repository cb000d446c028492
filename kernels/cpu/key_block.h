// A block of keys, as the powers that every row's hash shares.
#pragma once

#include "blocks.h"
#include "lanes.h"
#include "row_hash.h"

namespace gs {

constexpr int kGroup = 8;  // Keys scattered together. Every kLanes divides it.

struct RowCoefficients {
  Lanes broadcast[kCoefficientsPerRow];

  RowCoefficients(const RowHashes& hashes, i64 row) {
    const u32* coefficients = hashes.coefficients + row * kCoefficientsPerRow;
    for (int i = 0; i < kCoefficientsPerRow; ++i) broadcast[i] = Lanes(coefficients[i]);
  }
};

struct KeyBlock {
  Powers<Lanes> powers[2 * kBlock / kLanes];
  int count, padded;

  // Pads the last group with the key 0.
  void load(u64* keys, int n_keys, const RowHashes& hashes) {
    count = n_keys;
    padded = (count + kGroup - 1) / kGroup * kGroup;
    for (int i = count; i < padded; ++i) keys[i] = 0;
    const u32 fold_real = hashes.fold_real, fold_imaginary = hashes.fold_imaginary;
    for (int v = 0, end = padded / kLanes; v < end; ++v) {
      powers[v] = powers_of(load_lanes(keys + v * kLanes), fold_real, fold_imaginary);
    }
  }

  void load(const Column& column, i64 first, i64 end, const RowHashes& hashes) {
    alignas(Lanes) u64 keys[kBlock];
    widen(column, first, block_length(first, end), keys);
    load(keys, block_length(first, end), hashes);
  }

  void hash_all(const RowCoefficients row, u64* __restrict out) const {
    for (int v = 0, end = padded / kLanes; v < end; ++v) {
      store_lanes(out + v * kLanes, row_hash(powers[v], row.broadcast));
    }
  }
};

}  // namespace gs
