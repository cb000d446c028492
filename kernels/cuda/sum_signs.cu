// Every counter adds every weight, with a sign from one bit of a hash.
#include "grid.cuh"
#include "row_hash.h"
#include "updates.h"

using namespace gs;

// A thread takes one hash over a run of keys, keeps its 31 sums in registers, and then adds them
// atomically. A warp reads one key at a time.
template <class Counter>
GS_INLINE void sum_signs(Counter* table, const RowHashes& hashes, const Updates& updates) {
  const u32 groups_per_row = (hashes.width + kSignsPerHash - 1) / kSignsPerHash;
  for (Cell cell(hashes.depth); cell.row * kRunLength < updates.length; cell.advance()) {
    const u32* coefficients = hashes.coefficients + u64(cell.column) * kCoefficientsPerRow;
    Counter sums[kSignsPerHash] = {};
    const i64 first = cell.row * kRunLength, end = min(first + kRunLength, updates.length);
    for (i64 i = first; i < end; ++i) {
      const u64 key = stored<u64>(updates.keys, i);
      const Counter plus = stored<Counter>(updates.weights, i), minus = 0 - plus;
      const u32 hash =
          row_hash(powers_of(key, hashes.fold_real, hashes.fold_imaginary), coefficients);
      GS_UNROLL
      for (int bit = 0; bit < kSignsPerHash; ++bit) sums[bit] += hash >> bit & 1 ? minus : plus;
    }
    const u32 column = cell.column % groups_per_row * kSignsPerHash;
    Counter* counters = table + u64(cell.column / groups_per_row) * hashes.width + column;
    GS_UNROLL
    for (int bit = 0; bit < kSignsPerHash; ++bit) {
      if (column + bit < hashes.width) atomicAdd(counters + bit, sums[bit]);
    }
  }
}

extern "C" __global__ void __launch_bounds__(256, 1)
    sum_signs_whole(u64* table, RowHashes hashes, Updates updates) {
  sum_signs(table, hashes, updates);
}

extern "C" __global__ void __launch_bounds__(256, 1)
    sum_signs_real(double* table, RowHashes hashes, Updates updates) {
  sum_signs(table, hashes, updates);
}
