// table[row][bucket(key)] += sign(key) * weight, and its transpose. The table is row-major.
#include "grid.cuh"
#include "row_hash.h"
#include "warp.cuh"

using namespace gs;

// A thread takes two updates at a time, so it reads each row's coefficients once for both. It makes
// one atomic add for each of rows `first` to `last`, which start at `counters`.
template <class Counter>
GS_INLINE void scatter(Counter* counters, const RowHashes& hashes, u32 first, u32 last,
                       const Updates& updates) {
  for_each_pair<Counter>(updates, [&](const u64* keys, const Counter* weights) {
    Powers<u64> powers[kPair];
    for (int i = 0; i < kPair; ++i) {
      powers[i] = powers_of(keys[i], hashes.fold_real, hashes.fold_imaginary);
    }
    Counter* row_counters = counters;
    for (u32 row = first; row < last; ++row, row_counters += hashes.width) {
      u32 coefficients[kCoefficientsPerRow];
      for (int i = 0; i < kCoefficientsPerRow; ++i) {
        coefficients[i] = hashes.coefficients[row * kCoefficientsPerRow + i];
      }
      for (int i = 0; i < kPair; ++i) {
        const u32 hash = row_hash(powers[i], coefficients);
        const Counter amount = hash % 2 ? 0 - weights[i] : weights[i];
        if (amount != 0) atomicAdd(row_counters + u32(bucket_of<u64>(hash, hashes.width)), amount);
      }
    }
  });
}

extern "C" __global__ void __launch_bounds__(256, 4)
    scatter_signed_global_whole(u64* table, RowHashes hashes, Updates updates) {
  scatter(table, hashes, 0, hashes.depth, updates);
}

extern "C" __global__ void __launch_bounds__(256, 4)
    scatter_signed_global_real(double* table, RowHashes hashes, Updates updates) {
  scatter(table, hashes, 0, hashes.depth, updates);
}

// blockIdx.y picks `rows_per_block` rows, and the blocks along x share the updates. A block adds
// atomically to 32-bit counters in shared memory, the only width at which that is one instruction,
// and then adds those atomically to the table. The plan ensures that they cannot wrap.
extern "C" __global__ void __launch_bounds__(1024, 1)
    scatter_signed_shared(u64* table, RowHashes hashes, Updates updates, u32 rows_per_block) {
  extern __shared__ u32 counters[];
  const u32 first = blockIdx.y * rows_per_block, last = min(first + rows_per_block, hashes.depth);
  const u32 cells = (last - first) * hashes.width;
  for (u32 cell = threadIdx.x; cell < cells; cell += blockDim.x) counters[cell] = 0;
  __syncthreads();

  scatter(counters, hashes, first, last, updates);
  __syncthreads();

  u64* rows = table + u64(first) * hashes.width;
  for (u32 cell = threadIdx.x; cell < cells; cell += blockDim.x) {
    if (const i32 sum = i32(counters[cell])) atomicAdd(rows + cell, u64(i64(sum)));
  }
}

// A thread takes a key, and fills its column of `out`, which is depth x length. No atomics.
template <class Counter>
GS_INLINE void gather(const Counter* table, const RowHashes& hashes, const Column& keys, i64 length,
                      Counter* out) {
  for (i64 i = first_index(); i < length; i += grid_stride()) {
    const auto powers =
        powers_of(load_whole<u64>(keys, i), hashes.fold_real, hashes.fold_imaginary);
    for (u32 row = 0; row < hashes.depth; ++row) {
      const u64 hash = row_hash(powers, hashes.coefficients + row * kCoefficientsPerRow);
      const Counter counter = table[u64(row) * hashes.width + bucket_of(hash, hashes.width)];
      out[row * length + i] = hash % 2 ? 0 - counter : counter;
    }
  }
}

extern "C" __global__ void __launch_bounds__(256)
    gather_signed_whole(const u64* table, RowHashes hashes, Column keys, i64 length, u64* out) {
  gather(table, hashes, keys, length, out);
}

extern "C" __global__ void __launch_bounds__(256)
    gather_signed_real(const double* table, RowHashes hashes, Column keys, i64 length,
                       double* out) {
  gather(table, hashes, keys, length, out);
}
