// table[row][bucket(key)] += sign(key) * weight. The table is row-major.
#include "grid.cuh"
#include "places.h"
#include "row_hash.h"
#include "warp.cuh"

using namespace gs;

// A thread takes two updates at a time, so it reads each row's coefficients once for both. It makes
// one atomic add for each of rows `first` to `last`, which start at `counters`.
template <class Counter>
GS_INLINE void scatter(Counter* counters, const RowHashes& hashes, u32 first, u32 last,
                       const Updates& updates, bool merges) {
  for_each_pair<Counter>(updates, merges, [&](const u64* keys, const Counter* weights) {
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
    scatter_signed_global_whole(u64* table, RowHashes hashes, Updates updates, u32 merges) {
  scatter(table, hashes, 0, hashes.depth, updates, merges);
}

extern "C" __global__ void __launch_bounds__(256, 4)
    scatter_signed_global_real(double* table, RowHashes hashes, Updates updates, u32 merges) {
  scatter(table, hashes, 0, hashes.depth, updates, merges);
}

// blockIdx.y picks `rows_per_block` rows, and the blocks along x share the updates. A block adds
// atomically to counters of its own in shared memory, and then adds those atomically to the table.
template <class Private, class Counter>
GS_INLINE void scatter_privately(Counter* table, const RowHashes& hashes, const Updates& updates,
                                 bool merges, u32 rows_per_block) {
  extern __shared__ double shared_memory[];
  Private* counters = reinterpret_cast<Private*>(shared_memory);
  const u32 first = blockIdx.y * rows_per_block, last = min(first + rows_per_block, hashes.depth);
  const u32 cells = (last - first) * hashes.width;
  for (u32 cell = threadIdx.x; cell < cells; cell += blockDim.x) counters[cell] = 0;
  __syncthreads();

  scatter(counters, hashes, first, last, updates, merges);
  __syncthreads();

  Counter* rows = table + u64(first) * hashes.width;
  for (u32 cell = threadIdx.x; cell < cells; cell += blockDim.x) {
    const Counter sum =
        sizeof(Private) == 4 ? Counter(i32(counters[cell])) : Counter(counters[cell]);
    if (sum != 0) atomicAdd(rows + cell, sum);
  }
}

// Only at 32 bits is a shared atomic add one instruction. The plan ensures that they cannot wrap.
extern "C" __global__ void __launch_bounds__(1024, 1)
    scatter_signed_shared(u64* table, RowHashes hashes, Updates updates, u32 merges,
                          u32 rows_per_block) {
  scatter_privately<u32>(table, hashes, updates, merges, rows_per_block);
}

// At 64 bits it is a compare-and-swap loop, which seldom repeats, as the buckets are random.
extern "C" __global__ void __launch_bounds__(1024, 1)
    scatter_signed_shared_whole(u64* table, RowHashes hashes, Updates updates, u32 merges,
                                u32 rows_per_block) {
  scatter_privately<u64>(table, hashes, updates, merges, rows_per_block);
}

extern "C" __global__ void __launch_bounds__(1024, 1)
    scatter_signed_shared_real(double* table, RowHashes hashes, Updates updates, u32 merges,
                               u32 rows_per_block) {
  scatter_privately<double>(table, hashes, updates, merges, rows_per_block);
}

// A thread takes an update, and makes one atomic add for each row of its group's table.
template <class Counter>
GS_INLINE void scatter_to_slabs(Counter* tables, const RowHashes& hashes, const Updates& updates,
                                const Places& places) {
  for_each_key(updates, [&](i64 i, u64 key) {
    const i32 slab = slab_of(places, i);
    if (slab < 0) return;
    const Counter weight = weight_of<Counter>(updates, i);
    const Powers<u64> powers = powers_of(key, hashes.fold_real, hashes.fold_imaginary);
    for (u32 row = 0; row < hashes.depth; ++row) {
      const u64 hash = row_hash(powers, hashes.coefficients + row * kCoefficientsPerRow);
      const u64 cell =
          (u64(slab) * hashes.depth + row) * hashes.width + bucket_of(hash, hashes.width);
      atomicAdd(tables + cell, hash % 2 ? 0 - weight : weight);
    }
  });
}

extern "C" __global__ void __launch_bounds__(256, 4)
    scatter_signed_slabs_whole(u64* tables, RowHashes hashes, Updates updates, Places places) {
  scatter_to_slabs(tables, hashes, updates, places);
}

extern "C" __global__ void __launch_bounds__(256, 4)
    scatter_signed_slabs_real(double* tables, RowHashes hashes, Updates updates, Places places) {
  scatter_to_slabs(tables, hashes, updates, places);
}
