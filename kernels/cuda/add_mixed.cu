// A thread takes a row, and adds its key, mixed, to its sum. No atomics.
#include "grid.cuh"
#include "mixer.h"

using namespace gs;

extern "C" __global__ void __launch_bounds__(256)
    add_mixed(u64* sums, const MixKey* key, Updates updates, u64 null) {
  for (i64 i = first_index(); i < updates.length; i += grid_stride()) {
    const u64 word = is_missing(updates.missing, i) ? null : load_whole<u64>(updates.keys, i);
    sums[i] += key ? mix(word, *key) : word;
  }
}
