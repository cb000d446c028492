// Dense points times a sparse (Kane-Nelson) matrix, whose components lie in disjoint blocks.
#include "grid.cuh"
#include "matrix.h"
#include "points.h"

using namespace gs;

// entries[key][block] is a component times 2, plus its sign. A thread makes one. No atomics.
extern "C" __global__ void __launch_bounds__(256)
    sparse_entries(Matrix matrix, u64 first_key, i64 n_keys, u32* entries) {
  for (Cell cell(matrix.sparsity); cell.row < n_keys; cell.advance()) {
    entries[cell.index()] = sparse_entry(matrix, first_key + cell.row, cell.column);
  }
}

// A thread takes one block of one row, over the `span` features that blockIdx.y picks. With
// `is_shared` it sums in shared memory that is its alone, laid out [component][thread] so that a
// warp meets no bank twice, and then adds atomically. Otherwise every add is atomic.
template <class T>
GS_INLINE void multiply(const Matrix& matrix, const u32* entries, const Points& points, i64 span,
                        bool is_shared, T* sums) {
  extern __shared__ double shared_memory[];
  T* mine = reinterpret_cast<T*>(shared_memory) + threadIdx.x;
  const i64 first = blockIdx.y * span, end = min(first + span, points.n_columns);
  const T scale = T(matrix.scale);
  for (Cell cell(matrix.sparsity); cell.row < points.n_rows; cell.advance()) {
    const u32 start = block_start(matrix, cell.column);
    const u32 size = is_shared ? block_start(matrix, cell.column + 1) - start : 0;
    T* row = sums + cell.row * matrix.n_components;
    for (u32 i = 0; i < size; ++i) mine[i * blockDim.x] = 0;
    for (i64 feature = first; feature < end; ++feature) {
      const u32 entry = entries[feature * matrix.sparsity + cell.column];
      const T number = load_as<T>(row_of(points, cell.row), feature);
      const T amount = entry % 2 ? -number : number;
      if (is_shared) {
        mine[(entry / 2 - start) * blockDim.x] += amount;
      } else {
        atomicAdd(row + entry / 2, amount * scale);
      }
    }
    for (u32 i = 0; i < size; ++i) atomicAdd(row + start + i, mine[i * blockDim.x] * scale);
  }
}

extern "C" __global__ void __launch_bounds__(256)
    sparse_multiply_float32(Matrix matrix, const u32* entries, Points points, i64 span,
                            u32 is_shared, float* sums) {
  multiply(matrix, entries, points, span, is_shared, sums);
}

extern "C" __global__ void __launch_bounds__(256)
    sparse_multiply_float64(Matrix matrix, const u32* entries, Points points, i64 span,
                            u32 is_shared, double* sums) {
  multiply(matrix, entries, points, span, is_shared, sums);
}
