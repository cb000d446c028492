// sums[row] += value * the key's column, for one strip and some rows. A run of equal keys shares
// its column.
#pragma once

#include "tile.h"

namespace gs {
namespace {

// Calls make(key) when the key changes, and add(row's sums, value) for each triplet in `rows`.
template <class T, class Make, class Add>
GS_INLINE void for_each_triplet(const Triplets triplets, Range rows, T* sums, i64 pitch, Make make,
                                Add add) {
  u64 made = 0;
  bool is_made = false;
  for (i64 i = 0; i < triplets.length; ++i) {
    const i64 row = stored<i64>(triplets.rows, i);
    if (row < rows.begin || row >= rows.end) continue;
    const u64 key = stored<u64>(triplets.keys, i) + triplets.offset;
    if (!is_made || key != made) make(key);
    made = key, is_made = true;
    add(sums + row * pitch, stored<T>(triplets.values, i));
  }
}

template <class T>
void project_sparse(const Matrix& matrix, const u32* block_starts, const Triplets& triplets,
                    Range rows, u32 first, int count, T* sums) {
  if (is_mostly_zero(matrix)) {
    u32 found[kStrip + 8];
    int n_found = 0;
    const T scale = T(matrix.scale);
    for_each_triplet(
        triplets, rows, sums, matrix.n_components,
        [&](u64 key) { n_found = nonzeros_of(matrix, block_starts, key, first, count, found); },
        [&](T* __restrict row, T value) {
          const T amounts[] = {value * scale, -value * scale};
          for (int i = 0, end = n_found; i < end; ++i) row[found[i] / 2] += amounts[found[i] % 2];
        });
    return;
  }
  alignas(Lanes) T entries[kStrip];
  for_each_triplet(
      triplets, rows, sums + first, matrix.n_components,
      [&](u64 key) { entries_of(matrix, key, first, count, entries); },
      [&entries, count](T* __restrict row, T value) {
        for (int i = 0, end = count; i < end; ++i) row[i] += value * entries[i];
      });
}

}  // namespace
}  // namespace gs
