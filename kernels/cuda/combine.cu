// target += sign * source. A thread takes a cell, so there are no atomics.
#include "grid.cuh"
#include "updates.h"

using namespace gs;

extern "C" __global__ void __launch_bounds__(256)
    combine_whole(u64* target, Column source, i64 cells, i64 sign) {
  for (i64 i = first_index(); i < cells; i += grid_stride()) {
    target[i] += u64(sign) * stored<u64>(source, i);
  }
}

extern "C" __global__ void __launch_bounds__(256)
    combine_real(double* target, Column source, i64 cells, i64 sign) {
  for (i64 i = first_index(); i < cells; i += grid_stride()) {
    target[i] += double(sign) * load_real(source, i);
  }
}
