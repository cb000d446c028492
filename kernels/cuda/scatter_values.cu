// Adds each value's weight to its bucket of a histogram.
#include "places.h"
#include "values.h"
#include "warp.cuh"

using namespace gs;

// A thread takes a value. A warp sums those of one bucket, and adds that atomically.
extern "C" __global__ void __launch_bounds__(256)
    scatter_values_global(u64* counts, Histogram shape, Updates updates, Places places) {
  for (i64 row = first_index(); row - threadIdx.x % 32 < updates.length; row += grid_stride()) {
    const bool is_present = row < updates.length && !is_missing(updates.missing, row);
    const i32 slab = is_present ? slab_of(places, row) : -1;
    const u64 start = u64(slab) * shape.n_slots << shape.precision;
    const u64 cell =
        slab < 0 ? ~u64(row) : start + cell_of(shape, load_whole<u64>(updates.keys, row));
    const u64 sum = merge_equal(cell, slab < 0 ? 0 : weight_of<u64>(updates, row));
    if (sum != 0) atomicAdd(counts + cell, sum);
  }
}

// For one weight. A block counts atomically in shared memory, and then adds atomically to `counts`.
extern "C" __global__ void __launch_bounds__(1024, 1)
    scatter_values_shared(u64* counts, Histogram shape, Updates updates) {
  extern __shared__ u32 local[];
  const u32 cells = shape.n_slots << shape.precision;
  for (u32 cell = threadIdx.x; cell < cells; cell += blockDim.x) local[cell] = 0;
  __syncthreads();
  for_each_key(updates, [&](i64, u64 bits) { atomicAdd(local + cell_of(shape, bits), 1); });
  __syncthreads();
  for (u32 cell = threadIdx.x; cell < cells; cell += blockDim.x) {
    if (local[cell]) atomicAdd(counts + cell, u64(local[cell]) * updates.whole_weight);
  }
}
