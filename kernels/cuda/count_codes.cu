// A thread takes a row. A warp sums |weight| for each code, and adds that atomically.
#include "heaviest.h"
#include "warp.cuh"

using namespace gs;

extern "C" __global__ void __launch_bounds__(256) count_codes(Updates codes, double* sums) {
  for (i64 row = first_index(); row - threadIdx.x % 32 < codes.length; row += grid_stride()) {
    const double size = row < codes.length ? weight_size(codes, row) : 0;
    const u64 code = size == 0 ? ~u64(row) : load_whole<u64>(codes.keys, row);
    const double sum = merge_equal(code, size);
    if (sum != 0) atomicAdd(sums + code, sum);
  }
}
