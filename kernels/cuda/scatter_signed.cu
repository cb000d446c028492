// table[row][bucket(key)] += sign(key) * weight, and its transpose. The table is row-major.
#include "grid.cuh"
#include "row_hash.h"
#include "updates.h"

using namespace gs;

// Calls visit(row, bucket, is_negative) for rows `first` to `last` of update i.
template <class Visit>
GS_INLINE void for_each_row(const RowHashes& hashes, u32 first, u32 last, const Column& keys, i64 i,
                            Visit visit) {
  const auto powers = powers_of(load_whole<u64>(keys, i), hashes.fold_real, hashes.fold_imaginary);
  for (u32 row = first; row < last; ++row) {
    const u64 hash = row_hash(powers, hashes.coefficients + row * kCoefficientsPerRow);
    visit(row, u32(bucket_of(hash, hashes.width)), sign_bit_of(hash) != 0);
  }
}

// A thread takes an update, and makes one atomic add to global memory for each row.
template <class Counter>
GS_INLINE void scatter_global(Counter* table, const RowHashes& hashes, const Updates& updates) {
  for (i64 i = first_index(); i < updates.length; i += grid_stride()) {
    if (is_missing(updates.missing, i)) continue;
    const Counter weight = weight_of<Counter>(updates, i);
    for_each_row(hashes, 0, hashes.depth, updates.keys, i, [&](u32 row, u32 bucket, bool minus) {
      atomicAdd(table + u64(row) * hashes.width + bucket, minus ? 0 - weight : weight);
    });
  }
}

extern "C" __global__ void __launch_bounds__(256)
    scatter_signed_global_whole(u64* table, RowHashes hashes, Updates updates) {
  scatter_global(table, hashes, updates);
}

extern "C" __global__ void __launch_bounds__(256)
    scatter_signed_global_real(double* table, RowHashes hashes, Updates updates) {
  scatter_global(table, hashes, updates);
}

// blockIdx.y picks `rows_per_block` rows, and the blocks along x share the updates. A block adds
// atomically to 32-bit counters in shared memory, the only width at which that is one instruction,
// and then adds those atomically to the table. The plan ensures that they cannot wrap.
extern "C" __global__ void __launch_bounds__(1024)
    scatter_signed_shared(u64* table, RowHashes hashes, Updates updates, u32 rows_per_block) {
  extern __shared__ u32 counters[];
  const u32 first = blockIdx.y * rows_per_block, last = min(first + rows_per_block, hashes.depth);
  const u32 cells = (last - first) * hashes.width;
  for (u32 cell = threadIdx.x; cell < cells; cell += blockDim.x) counters[cell] = 0;
  __syncthreads();

  for (i64 i = first_index(); i < updates.length; i += grid_stride()) {
    if (is_missing(updates.missing, i)) continue;
    const u32 weight = u32(weight_of<u64>(updates, i));
    for_each_row(hashes, first, last, updates.keys, i, [&](u32 row, u32 bucket, bool minus) {
      atomicAdd(counters + (row - first) * hashes.width + bucket, minus ? 0 - weight : weight);
    });
  }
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
    for_each_row(hashes, 0, hashes.depth, keys, i, [&](u32 row, u32 bucket, bool minus) {
      const Counter counter = table[u64(row) * hashes.width + bucket];
      out[row * length + i] = minus ? 0 - counter : counter;
    });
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
