// A thread takes a number, and hashes it as DataSketches does. No atomics.
#include "grid.cuh"
#include "murmur.h"

using namespace gs;

extern "C" __global__ void __launch_bounds__(256)
    murmur_numbers(Column numbers, i64 length, u32 is_coupon, u64* out) {
  for (i64 i = first_index(); i < length; i += grid_stride()) {
    const u64 word = is_real(numbers.element) ? canonical_bits(load_real(numbers, i))
                                              : load_whole<u64>(numbers, i);
    out[i] = murmur_of_word(word, is_coupon);
  }
}
