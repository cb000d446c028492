// The sum and the largest of |weight|. A thread takes every grid_stride()-th weight; each warp
// joins its threads' results by shuffles and then makes one atomic change to each output.
#include "grid.cuh"
#include "updates.h"

using namespace gs;

template <class T, class Join>
GS_INLINE T across_warp(T value, Join join) {
  for (int offset = 16; offset > 0; offset /= 2) {
    value = join(value, __shfl_down_sync(0xFFFFFFFF, value, offset));
  }
  return value;
}

template <class T>
GS_INLINE void add_to(T* total, T value) {
  value = across_warp(value, [](T a, T b) { return a + b; });
  if (threadIdx.x % 32 == 0) atomicAdd(total, value);
}

GS_INLINE void raise_to(u64* largest, u64 value) {
  value = across_warp(value, [](u64 a, u64 b) { return a > b ? a : b; });
  if (threadIdx.x % 32 == 0) atomicMax(largest, value);
}

// out: the largest size, then the sums of the sizes' low and high halves, which cannot overflow.
extern "C" __global__ void __launch_bounds__(256) summarise_whole(Updates updates, u64* out) {
  u64 largest = 0, low = 0, high = 0;
  for (i64 i = first_index(); i < updates.length; i += grid_stride()) {
    if (is_missing(updates.missing, i)) continue;
    const u64 size = load_whole_size(updates.weights, i);
    largest = max(largest, size), low += u32(size), high += size >> 32;
  }
  raise_to(out, largest);
  add_to(out + 1, low);
  add_to(out + 2, high);
}

// out: the largest size, then the sum. Floats that are not negative are ordered as their bits.
extern "C" __global__ void __launch_bounds__(256) summarise_real(Updates updates, double* out) {
  u64 largest = 0;
  double total = 0;
  for (i64 i = first_index(); i < updates.length; i += grid_stride()) {
    if (is_missing(updates.missing, i)) continue;
    const double size = fabs(load_real(updates.weights, i));
    largest = max(largest, bit_cast<u64>(size)), total += size;
  }
  raise_to(reinterpret_cast<u64*>(out), largest);
  add_to(out + 1, total);
}
