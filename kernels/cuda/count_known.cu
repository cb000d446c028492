// A thread takes an update. A warp sums those of one key, and adds that atomically to its total.
#include "warp.cuh"

using namespace gs;

extern "C" __global__ void __launch_bounds__(256)
    count_known(Updates updates, const u64* keys, u32 count, double* totals, u8* is_done) {
  for (i64 row = first_index(); row - threadIdx.x % 32 < updates.length; row += grid_stride()) {
    const bool is_present = row < updates.length && !is_missing(updates.missing, row);
    const u32 number =
        is_present ? number_of(load_whole<u64>(updates.keys, row), keys, count) : count;
    const double sum = merge_equal(number < count ? number : ~u64(row),
                                   number < count ? weight_of<double>(updates, row) : 0);
    if (sum != 0) atomicAdd(totals + number, sum);
    if (row < updates.length) is_done[row] = number < count || !is_present;
  }
}
