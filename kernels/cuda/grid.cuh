// Grid-stride loops, in 64 bits.
#pragma once

#include "portable.h"

namespace gs {

GS_INLINE i64 first_index() { return i64(blockIdx.x) * blockDim.x + threadIdx.x; }

GS_INLINE i64 grid_stride() { return i64(gridDim.x) * blockDim.x; }

}  // namespace gs
