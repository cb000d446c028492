// A thread takes a key. A hash below the bound claims a slot of a set by compare-and-swap, and the
// first to claim one draws a place in `out` from the atomic counter `used`.
#include "grid.cuh"
#include "heaviest.h"
#include "mixer.h"

using namespace gs;

extern "C" __global__ void __launch_bounds__(256)
    least_hashes(const MixKey* key, Updates updates, u64 below, u64 salt, u32 bits, u64* slots,
                 u32* used, u64* out) {
  for_each_key(updates, [&](i64 row, u64 word) {
    const u64 hash = (key ? mix(word, *key) : word) >> 1;
    if (hash >= below || weight_of<double>(updates, row) == 0) return;
    for (u64 slot = home_slot(hash, salt, bits);; slot = (slot + 1) & ((1ULL << bits) - 1)) {
      u64 held = *static_cast<volatile u64*>(slots + slot);  // Repeats need no atomic.
      if (held == 0) held = atomicCAS(slots + slot, 0, hash + 1);
      if (held == 0) out[atomicAdd(used, 1)] = hash;
      if (held == 0 || held == hash + 1) return;
    }
  });
}
