// What sampling positions in a stream takes: finding a position's row, and counting from there.
#include "grid.cuh"
#include "updates.h"
#include "watched.h"

using namespace gs;

GS_INLINE u64 present_weight(const Updates& updates, i64 row) {
  return is_missing(updates.missing, row) ? 0 : weight_of<u64>(updates, row);
}

// A thread sums a run of weights. No atomics.
extern "C" __global__ void __launch_bounds__(256, 4) sum_runs(Updates updates, u64* sums) {
  for (i64 run = first_index(); run * kRunLength < updates.length; run += grid_stride()) {
    u64 sum = 0;
    const i64 end = min((run + 1) * kRunLength, updates.length);
    for (i64 row = run * kRunLength; row < end; ++row) sum += present_weight(updates, row);
    sums[run] = sum;
  }
}

// A thread takes a record that has the first row of a run and a position within that run, and
// walks to the row that holds it. No atomics.
extern "C" __global__ void __launch_bounds__(256, 4)
    locate(Updates updates, i64 count, Located* records) {
  for (i64 i = first_index(); i < count; i += grid_stride()) {
    i64 row = records[i].row, ahead = records[i].remainder;
    while ((ahead -= present_weight(updates, row)) > 0 && row + 1 < updates.length) ++row;
    records[i] = {load_whole<u64>(updates.keys, row), row, 1 - ahead};
  }
}

// A thread takes an update, and adds it atomically to its stretch if it has one.
extern "C" __global__ void __launch_bounds__(256, 4)
    count_from(Updates updates, Watched watched, u64* totals) {
  for_each_key(updates, [&](i64 row, u64 key) {
    const i64 stretch = stretch_of(watched, key, row);
    if (stretch >= 0) atomicAdd(totals + stretch, weight_of<u64>(updates, row));
  });
}
