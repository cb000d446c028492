// Raises HyperLogLog's registers.
#include "grid.cuh"
#include "places.h"
#include "registers.h"

using namespace gs;

// Registers are bytes, on which there are no atomics. So this swaps their word, and only if a look
// shows that it must, which soon becomes rare.
GS_INLINE void raise_register(u32* registers, u64 index, u32 rank) {
  u32* word = registers + index / 4;
  const u32 shift = index % 4 * 8;
  for (u32 seen = *static_cast<volatile u32*>(word); (seen >> shift & 255) < rank;) {
    const u32 found = atomicCAS(word, seen, (seen & ~(255u << shift)) | rank << shift);
    if (found == seen) return;
    seen = found;
  }
}

// Calls visit(row, raise). A thread takes an update. With no key, the keys are coupons already.
template <class Visit>
GS_INLINE void for_each_rank(u32 precision, const MixKey* given, const Updates& updates,
                             Visit visit) {
  const MixKey key = given ? *given : MixKey{};
  for_each_key(updates, [&](i64 row, u64 bits) {
    if (weight_of<double>(updates, row) == 0) return;
    visit(row, given ? raise_by_hash(mix(bits, key), precision) : raise_by_coupon(bits, precision));
  });
}

extern "C" __global__ void __launch_bounds__(256)
    scatter_max_global(u32* registers, u32 precision, const MixKey* key, Updates updates,
                       Places places) {
  for_each_rank(precision, key, updates, [&](i64 row, Raise raise) {
    const i32 slab = slab_of(places, row);
    if (slab >= 0) raise_register(registers, (u64(slab) << precision) + raise.index, raise.rank);
  });
}

// A block raises registers of 32 bits in shared memory atomically, and then the global ones.
extern "C" __global__ void __launch_bounds__(1024, 1)
    scatter_max_shared(u32* registers, u32 precision, const MixKey* key, Updates updates) {
  extern __shared__ u32 ranks[];
  for (u32 i = threadIdx.x; i < 1u << precision; i += blockDim.x) ranks[i] = 0;
  __syncthreads();
  for_each_rank(precision, key, updates,
                [&](i64, Raise raise) { atomicMax(ranks + raise.index, raise.rank); });
  __syncthreads();
  for (u32 i = threadIdx.x; i < 1u << precision; i += blockDim.x) {
    raise_register(registers, i, ranks[i]);
  }
}
