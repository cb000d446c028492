// Values as the bits of float64, and the pages that they fall in.
#include "values.h"
#include "warp.cuh"

using namespace gs;

// A thread takes a value. A warp adds its NaNs atomically to their count.
extern "C" __global__ void __launch_bounds__(256)
    value_bits(Column values, i64 length, u64* bits, u8* missing, u64* n_missing) {
  u64 count = 0;
  for (i64 i = first_index(); i < length; i += grid_stride()) {
    const double value = load_real(values, i);
    bits[i] = bit_cast<u64>(value), missing[i] = value != value, count += value != value;
  }
  add_to(n_missing, count);
}

// A thread takes a value, and raises its page's flag atomically if a look shows that it must.
extern "C" __global__ void __launch_bounds__(256) value_pages(Updates updates, u32* seen) {
  __shared__ u32 local[kPages + 1];
  for (u32 page = threadIdx.x; page <= kPages; page += blockDim.x) local[page] = 0;
  __syncthreads();
  const auto raise = [](u32* flag) {
    if (!*static_cast<volatile u32*>(flag)) atomicMax(flag, 1u);
  };
  for_each_key(updates, [&](i64 row, u64 bits) {
    if (weight_of<double>(updates, row) == 0) return;
    raise(local + page_of(bits, magnitude_of(bits)));
    if (has_fraction(bit_cast<double>(bits << 1 >> 1))) raise(local + kPages);
  });
  __syncthreads();
  for (u32 page = threadIdx.x; page <= kPages; page += blockDim.x) {
    if (local[page]) raise(seen + page);
  }
}
