// sums += factor * a sparse matrix @ right. A thread takes one triplet and one column of `right`,
// and adds atomically.
#include "grid.cuh"
#include "points.h"

using namespace gs;

template <class T>
GS_INLINE void add_product(const Triplets& left, const Points& right, T* sums, T factor) {
  for (Cell cell(right.n_columns); cell.row < left.length; cell.advance()) {
    const T other = cell_of<T>(right, load_whole<i64>(left.keys, cell.row), cell.column);
    T* row = sums + load_whole<i64>(left.rows, cell.row) * right.n_columns;
    atomicAdd(row + cell.column, factor * load_as<T>(left.values, cell.row) * other);
  }
}

extern "C" __global__ void __launch_bounds__(256)
    add_product_float32(Triplets left, Points right, float* sums, float factor) {
  add_product(left, right, sums, factor);
}

extern "C" __global__ void __launch_bounds__(256)
    add_product_float64(Triplets left, Points right, double* sums, double factor) {
  add_product(left, right, sums, factor);
}
