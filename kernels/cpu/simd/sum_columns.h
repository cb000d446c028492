// Sums of weight times the key's column, and of the sizes of those products.
#pragma once

#include "blocks.h"
#include "tile.h"

namespace gs {
namespace {

// `sums` is 2 x n_components. Each run is summed apart, which bounds the rounding.
void sum_columns(const Matrix& matrix, const Updates& updates, Range runs, double* sums) {
  static_assert(kRunLength == kBlock);
  u64 keys[kBlock];
  alignas(Scratch) double weights[kBlock], entries[kStrip];
  for (i64 run = runs.begin; run < runs.end; ++run) {
    const int n_keys = block_length(run * kBlock, updates.length);
    widen(updates.keys, run * kBlock, n_keys, keys);
    load_weights(updates, run * kBlock, n_keys, weights);
    for (i64 first = 0; first < matrix.n_components; first += kStrip) {
      const int count = block_length(first, matrix.n_components);
      alignas(Scratch) double net[kStrip] = {}, gross[kStrip] = {};
      for (int key = 0; key < n_keys; ++key) {
        entries_of(matrix, keys[key], u32(first), count, entries);
        for (int i = 0; i < count; ++i) {
          const double product = weights[key] * entries[i];
          net[i] += product, gross[i] += fabs(product);
        }
      }
      for (int i = 0; i < count; ++i) sums[first + i] += net[i];
      for (int i = 0; i < count; ++i) sums[matrix.n_components + first + i] += gross[i];
    }
  }
}

}  // namespace
}  // namespace gs
