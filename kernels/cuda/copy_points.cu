// target = source, or += it, in any layouts. A thread takes a number, so there are no atomics.
#include "grid.cuh"
#include "points.h"

using namespace gs;

template <class T>
GS_INLINE void copy_points(const Points& source, const Points& target, bool accumulate) {
  for (Cell cell(source.n_columns); cell.row < source.n_rows; cell.advance()) {
    const T number = load_as<T>(row_of(source, cell.row), cell.column);
    T& own = cell_of<T>(target, cell.row, cell.column);
    own = accumulate ? own + number : number;
  }
}

extern "C" __global__ void __launch_bounds__(256)
    copy_points_float32(Points source, Points target, u32 accumulate) {
  copy_points<float>(source, target, accumulate);
}

extern "C" __global__ void __launch_bounds__(256)
    copy_points_float64(Points source, Points target, u32 accumulate) {
  copy_points<double>(source, target, accumulate);
}
