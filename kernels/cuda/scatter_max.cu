// HyperLogLog's registers: a hash's high bits pick one, and its trailing zeros may raise it.
#include "grid.cuh"
#include "mixer.h"
#include "updates.h"

using namespace gs;

// Registers are bytes, on which there are no atomics. So this swaps their word, and only if a look
// shows that it must, which soon becomes rare.
GS_INLINE void raise_register(u32* registers, u32 index, u32 rank) {
  u32* word = registers + index / 4;
  const u32 shift = index % 4 * 8;
  for (u32 seen = *static_cast<volatile u32*>(word); (seen >> shift & 255) < rank;) {
    const u32 found = atomicCAS(word, seen, (seen & ~(255u << shift)) | rank << shift);
    if (found == seen) return;
    seen = found;
  }
}

// Calls visit(register, rank). A thread takes an update.
template <class Visit>
GS_INLINE void for_each_rank(u32 precision, MixKey key, const Updates& updates, Visit visit) {
  for_each_key(updates, [&](i64 row, u64 bits) {
    if (updates.weights.data && weight_of<double>(updates, row) == 0) return;
    const u64 hash = mix(bits, key);
    visit(u32(hash >> (64 - precision)), level_of(hash, 64 - precision) + 1);
  });
}

extern "C" __global__ void __launch_bounds__(256)
    scatter_max_global(u32* registers, u32 precision, const MixKey* key, Updates updates) {
  for_each_rank(precision, *key, updates,
                [&](u32 i, u32 rank) { raise_register(registers, i, rank); });
}

// A block raises registers of 32 bits in shared memory atomically, and then the global ones.
extern "C" __global__ void __launch_bounds__(1024, 1)
    scatter_max_shared(u32* registers, u32 precision, const MixKey* key, Updates updates) {
  extern __shared__ u32 ranks[];
  for (u32 i = threadIdx.x; i < 1u << precision; i += blockDim.x) ranks[i] = 0;
  __syncthreads();
  for_each_rank(precision, *key, updates, [&](u32 i, u32 rank) { atomicMax(ranks + i, rank); });
  __syncthreads();
  for (u32 i = threadIdx.x; i < 1u << precision; i += blockDim.x) {
    raise_register(registers, i, ranks[i]);
  }
}
