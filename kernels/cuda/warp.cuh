// What the lanes of a warp do together. All 32 must take part.
#pragma once

#include "grid.cuh"

namespace gs {

// Every lane gets the result.
template <class T, class Join>
GS_INLINE T across_warp(T value, Join join) {
  for (int gap = 16; gap > 0; gap /= 2) value = join(value, __shfl_xor_sync(kAllLanes, value, gap));
  return value;
}

template <class T>
GS_INLINE T warp_sum(T value) {
  return across_warp(value, [](T a, T b) { return a + b; });
}

GS_INLINE u64 warp_max(u64 value) {
  return across_warp(value, [](u64 a, u64 b) { return a > b ? a : b; });
}

// These join the lanes' values, and then make one atomic change.
template <class T>
GS_INLINE void add_to(T* total, T value) {
  value = warp_sum(value);
  if (threadIdx.x % 32 == 0) atomicAdd(total, value);
}

GS_INLINE void raise_to(u64* largest, u64 value) {
  value = warp_max(value);
  if (threadIdx.x % 32 == 0) atomicMax(largest, value);
}

// Of the lanes that have one key, the first gets the sum of their weights and the others 0. Real
// streams are skewed, and atomics on one address take turns.
template <class Counter>
GS_INLINE Counter merge_equal(u64 key, Counter weight) {
  const u32 peers = __match_any_sync(kAllLanes, key), lane = threadIdx.x % 32;
  const u32 earlier = peers & ((1u << lane) - 1);
  // A tree: each lane takes the sum of its next peer, and those of odd rank then drop out.
  u32 rank = __popc(earlier), later = peers & (~1u << lane);
#pragma unroll 1
  for (; __any_sync(kAllLanes, later); rank /= 2) {
    const Counter theirs = __shfl_sync(kAllLanes, weight, later ? trailing_zeros(later) : lane);
    if (later) weight += theirs;
    later &= ~__ballot_sync(kAllLanes, rank % 2);
  }
  return earlier ? 0 : weight;
}

constexpr int kPair = 2;

// Calls visit(keys, weights) for this thread's share of pairs of neighbouring updates, with equal
// keys merged across the warp if `merges`. A row that is missing or past the end has the weight 0.
template <class Counter, class Visit>
GS_INLINE void for_each_pair(const Updates& updates, bool merges, Visit visit) {
  using Wide = decltype(Counter(0) + 0ULL);
  const Column& column = updates.keys;
  const bool is_64_bits = column.element == Element::kI64 || column.element == Element::kU64;
  const bool is_packed = is_64_bits && column.stride == 8 && u64(column.data) % 16 == 0;
  const i64 lane = threadIdx.x % 32;
  for (i64 pair = first_index(); (pair - lane) * kPair < updates.length; pair += grid_stride()) {
    u64 keys[kPair] = {};
    Counter weights[kPair] = {};
    const bool is_loaded = is_packed && (pair + 1) * kPair <= updates.length;
    if (is_loaded) {
      const ulonglong2 both = reinterpret_cast<const ulonglong2*>(column.data)[pair];
      keys[0] = both.x, keys[1] = both.y;
    }
    GS_UNROLL
    for (int i = 0; i < kPair; ++i) {
      const i64 row = pair * kPair + i;
      if (row < updates.length && !is_missing(updates.missing, row)) {
        if (!is_loaded) keys[i] = load_whole<u64>(column, row);
        weights[i] = Counter(weight_of<Wide>(updates, row));
      }
      if (merges) weights[i] = merge_equal(keys[i], weights[i]);
    }
    visit(keys, weights);
  }
}

}  // namespace gs
