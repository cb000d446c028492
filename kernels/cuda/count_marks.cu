// A thread takes a key, and sets its bit atomically. The one that sets a bit counts it atomically.
#include "grid.cuh"
#include "heaviest.h"
#include "places.h"

using namespace gs;

extern "C" __global__ void __launch_bounds__(256)
    count_marks(Updates updates, Places places, u32 bits, u32* marks, u32* counts) {
  for_each_key(updates, [&](i64 row, u64 key) {
    const i32 slab = slab_of(places, row);
    if (slab < 0 || weight_of<double>(updates, row) == 0) return;
    const u64 place = u64(slab) << bits | home_slot(key, 0, bits);
    const u32 bit = 1u << place % 32;
    if (*static_cast<volatile u32*>(marks + place / 32) & bit) return;
    if (!(atomicOr(marks + place / 32, bit) & bit)) atomicAdd(counts + slab, 1);
  });
}
