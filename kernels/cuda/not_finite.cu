// How far from the end the first NaN or infinity is, or 0. A thread takes a number, and makes an
// atomic change only if that is one.
#include "grid.cuh"
#include "points.h"

using namespace gs;

GS_INLINE bool is_finite(const Column& row, i64 place) {
  switch (row.element) {
    case Element::kF16: return (~stored<u16>(row, place) & 0x7C00) != 0;
    case Element::kBF16: return (~stored<u16>(row, place) & 0x7F80) != 0;
    case Element::kF32: return (~stored<u32>(row, place) & 0x7F800000) != 0;
    default: return (~stored<u64>(row, place) & 0x7FF0000000000000) != 0;
  }
}

extern "C" __global__ void __launch_bounds__(256) not_finite(Points points, u64* from_end) {
  for (Cell cell(points.n_columns); cell.row < points.n_rows; cell.advance()) {
    if (is_finite(row_of(points, cell.row), cell.column)) continue;
    atomicMax(from_end, u64(points.n_rows * points.n_columns - cell.index()));
    return;
  }
}
