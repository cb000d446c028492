// The keys of a chunk with the largest sum of |weight|: sum by key in a hash table, find the rank
// of the last one wanted a digit at a time, and collect all at or above it.
#include "grid.cuh"
#include "slots.cuh"

using namespace gs;

constexpr int kDigitBits = 11, kDigits = 1 << kDigitBits;

// A thread takes an update, and adds it atomically to its slot.
extern "C" __global__ void __launch_bounds__(256)
    heaviest_sum(Updates updates, u64 salt, u32 bits, u32* marks, double* totals) {
  for (i64 i = first_index(); i < updates.length; i += grid_stride()) {
    const double size = weight_size(updates, i);
    if (size == 0) continue;
    atomicAdd(totals + slot_of(updates.keys, i, salt, bits, marks, [](i64) { return true; }), size);
  }
}

// Counts the ranks that start with the digits in search[0] by their digit at `shift`. A thread
// takes a slot; a block counts atomically in shared memory, and then adds atomically to `counts`.
extern "C" __global__ void __launch_bounds__(256)
    heaviest_count(const u32* marks, const double* totals, i64 slots, const u64* search, u32 shift,
                   u32* counts) {
  __shared__ u32 local[kDigits];
  const u64 prefix = search[0];
  for (u32 digit = threadIdx.x; digit < kDigits; digit += blockDim.x) local[digit] = 0;
  __syncthreads();
  for (i64 slot = first_index(); slot < slots; slot += grid_stride()) {
    if (marks[slot] == 0) continue;
    const u64 leading = rank_of(totals[slot], flip(marks[slot])) >> shift;
    if (leading >> kDigitBits == prefix) atomicAdd(local + leading % kDigits, 1);
  }
  __syncthreads();
  for (u32 digit = threadIdx.x; digit < kDigits; digit += blockDim.x) {
    if (local[digit]) atomicAdd(counts + digit, local[digit]);
  }
}

// Appends to search[0] the digit of the last rank that is wanted, and adds to search[1] how many
// ranks have a higher one. One thread works.
extern "C" __global__ void __launch_bounds__(256)
    heaviest_pick(const u32* counts, u64 wanted, u64* search) {
  if (first_index() > 0) return;
  u64 higher = search[1];
  u32 digit = kDigits - 1;
  for (; digit > 0 && higher + counts[digit] < wanted; --digit) higher += counts[digit];
  search[0] = search[0] << kDigitBits | digit, search[1] = higher;
}

// A thread takes a slot, and draws a place in `out` from the atomic counter `used`.
extern "C" __global__ void __launch_bounds__(256)
    heaviest_collect(Column keys, const u32* marks, const double* totals, i64 slots,
                     const u64* least_rank, u32* used, HeavyKey* out) {
  for (i64 slot = first_index(); slot < slots; slot += grid_stride()) {
    if (marks[slot] == 0) continue;
    const i64 row = flip(marks[slot]);
    if (rank_of(totals[slot], row) < *least_rank) continue;
    out[atomicAdd(used, 1)] = {load_whole<u64>(keys, row), totals[slot], row};
  }
}
