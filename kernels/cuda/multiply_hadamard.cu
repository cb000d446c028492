// The fast Walsh-Hadamard transform, a block of columns at a time.
// gpusketch/primitives/multiply/hadamard.py says why blocks suffice.
#include "grid.cuh"
#include "matrix.h"
#include "points.h"

using namespace gs;

// A thread makes a column's code. No atomics.
extern "C" __global__ void __launch_bounds__(256)
    hadamard_codes(Matrix matrix, u64 first_key, i64 n_keys, u16* codes) {
  for (i64 i = first_index(); i < n_keys; i += grid_stride()) {
    codes[i] = hadamard_code(matrix, first_key + i);
  }
}

// blockIdx.y picks `size` columns, and the thread blocks along x share the rows. One transforms a
// row's columns in shared memory, and then adds to each of its components atomically.
template <class T>
GS_INLINE void transform(const Matrix& matrix, u64 first_key, const u16* codes,
                         const Points& points, u32 size, T* sums) {
  extern __shared__ double shared_memory[];
  T* block = reinterpret_cast<T*>(shared_memory);
  const u64 base = (first_key & ~u64(size - 1)) + u64(blockIdx.y) * size;
  const T scale = T(matrix.scale);
  for (i64 row = blockIdx.x; row < points.n_rows; row += gridDim.x) {
    for (u32 i = threadIdx.x; i < size; i += blockDim.x) block[i] = 0;
    __syncthreads();
    for (u32 i = threadIdx.x; i < size; i += blockDim.x) {
      const u64 column = base + i - first_key;  // Wraps before the first.
      if (column >= u64(points.n_columns)) continue;
      const T number = load_as<T>(row_of(points, row), column);
      const u32 code = codes[column];
      block[hadamard_column(matrix, i, code)] = code % 2 ? -number : number;
    }
    __syncthreads();
    for (u32 half = 1; half < size; half *= 2) {
      for (u32 pair = threadIdx.x; pair < size / 2; pair += blockDim.x) {
        T* low = block + 2 * pair - (pair & (half - 1));
        const T a = low[0], b = low[half];
        low[0] = a + b, low[half] = a - b;
      }
      __syncthreads();
    }
    for (u32 component = threadIdx.x; component < matrix.n_components; component += blockDim.x) {
      const u64 pick = matrix.hadamard_rows[component];
      const T amount = block[pick & (size - 1)] * scale;
      atomicAdd(sums + row * matrix.n_components + component,
                parity(pick & base) ? -amount : amount);
    }
    __syncthreads();
  }
}

extern "C" __global__ void __launch_bounds__(256)
    hadamard_float32(Matrix matrix, u64 first_key, const u16* codes, Points points, u32 size,
                     float* sums) {
  transform(matrix, first_key, codes, points, size, sums);
}

extern "C" __global__ void __launch_bounds__(256)
    hadamard_float64(Matrix matrix, u64 first_key, const u16* codes, Points points, u32 size,
                     double* sums) {
  transform(matrix, first_key, codes, points, size, sums);
}
