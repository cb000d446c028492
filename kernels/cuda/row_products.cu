// blockIdx.y picks a row, and a thread takes a counter. Each warp makes four atomic adds.
#include "row_products.h"
#include "warp.cuh"

using namespace gs;

extern "C" __global__ void __launch_bounds__(256)
    row_products(Points left, i64 left_shift, Points right, i64 right_shift, u64* out) {
  u64 digits[4] = {};
  for (i64 i = first_index(); i < left.n_columns; i += grid_stride()) {
    add_product(whole_counter(row_of(left, blockIdx.y), i, scale_of(left_shift)),
                whole_counter(row_of(right, blockIdx.y), i, scale_of(right_shift)), digits);
  }
  GS_UNROLL
  for (int i = 0; i < 4; ++i) add_to(out + 8 * blockIdx.y + 2 * i, digits[i]);
}
