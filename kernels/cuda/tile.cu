// Columns of a random matrix, each as a row of `out`. A thread makes an entry. No atomics.
#include "grid.cuh"
#include "matrix.h"

using namespace gs;

template <class T>
GS_INLINE void fill_tile(const Matrix& matrix, u64 first_key, i64 n_keys, T* out) {
  for (Cell cell(matrix.n_components); cell.row < n_keys; cell.advance()) {
    const double entry = unscaled_entry(matrix, first_key + cell.row, cell.column);
    out[cell.index()] = T(entry * matrix.scale);
  }
}

extern "C" __global__ void __launch_bounds__(256, 2)
    tile_float32(Matrix matrix, u64 first_key, i64 n_keys, float* out) {
  fill_tile(matrix, first_key, n_keys, out);
}

extern "C" __global__ void __launch_bounds__(256, 2)
    tile_float64(Matrix matrix, u64 first_key, i64 n_keys, double* out) {
  fill_tile(matrix, first_key, n_keys, out);
}
