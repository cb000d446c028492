// The fast Walsh-Hadamard transform, a block of columns at a time.
// gpusketch/primitives/multiply/hadamard.py says why blocks suffice.
//
// A thread block takes 2^bits columns of `rows_per_task` rows. It makes the columns' codes once.
// Then it transforms `together` rows at a time in shared memory, and adds to each component
// atomically. The adjoint takes the same steps from last to first, with its atomics in shared
// memory.
#include "grid.cuh"
#include "matrix.h"
#include "points.h"

using namespace gs;

// A gap after every 32 numbers, so that a warp meets few banks twice at any stride.
GS_INLINE u32 padded(u32 place) { return place + place / 32; }

// log2(kRadix) stages in registers, on numbers that are 2^done apart.
template <int kRadix, class T>
GS_INLINE void butterflies(T* numbers, u32 count, u32 done) {
  for (u32 group = threadIdx.x; group < count / kRadix; group += blockDim.x) {
    const u32 low = group & ((1u << done) - 1), first = (group - low) * kRadix + low;
    T items[kRadix];
    GS_UNROLL
    for (int i = 0; i < kRadix; ++i) items[i] = numbers[padded(first + (i << done))];
    GS_UNROLL
    for (int half = 1; half < kRadix; half *= 2) {
      GS_UNROLL
      for (int i = 0; i < kRadix; ++i) {
        if (i & half) continue;
        const T a = items[i], b = items[i + half];
        items[i] = a + b, items[i + half] = a - b;
      }
    }
    GS_UNROLL
    for (int i = 0; i < kRadix; ++i) numbers[padded(first + (i << done))] = items[i];
  }
  __syncthreads();
}

template <bool kIsBack, class T, class Sums>
GS_INLINE void transform(const Matrix& matrix, u64 first_key, const Points& points, u32 bits,
                         u32 together, i64 rows_per_task, Sums* sums) {
  extern __shared__ double shared_memory[];
  const u32 size = 1u << bits, k = matrix.n_components;
  T* numbers = reinterpret_cast<T*>(shared_memory);
  u16* codes = reinterpret_cast<u16*>(numbers + padded(together * size));
  const i64 n_blocks = ((first_key + points.n_columns - 1) >> bits) - (first_key >> bits) + 1;
  for (i64 task = blockIdx.x; task < n_blocks * ceil_div(points.n_rows, rows_per_task);
       task += gridDim.x) {
    const u64 base = ((first_key >> bits) + task % n_blocks) << bits;
    for (u32 i = threadIdx.x; i < size; i += blockDim.x) codes[i] = hadamard_code(matrix, base + i);
    __syncthreads();
    const i64 first_row = task / n_blocks * rows_per_task,
              end = min(first_row + rows_per_task, points.n_rows);
    for (i64 row = first_row; row < end; row += together) {
      const u32 n_rows = min(i64(together), end - row), count = n_rows * size;
      const auto move_features = [&] {
        for (u32 i = threadIdx.x; i < count; i += blockDim.x) {
          const u64 column = base + (i & (size - 1)) - first_key;  // Wraps before the first.
          const bool exists = column < u64(points.n_columns);
          const u32 code = codes[i & (size - 1)];
          T& own = numbers[padded(hadamard_column(matrix, i, code))];
          if constexpr (kIsBack) {
            if (exists) cell_of<T>(points, row + (i >> bits), column) = code % 2 ? -own : own;
          } else {
            const T number = exists ? load_as<T>(row_of(points, row + (i >> bits)), column) : 0;
            own = code % 2 ? -number : number;
          }
        }
        __syncthreads();
      };
      const auto move_components = [&] {
        for (u32 i = threadIdx.x; i < n_rows * k; i += blockDim.x) {
          const u64 pick = matrix.hadamard_rows[i % k];
          const T factor = parity(pick & base) ? -T(matrix.scale) : T(matrix.scale);
          T* own = numbers + padded(i / k * size + (pick & (size - 1)));
          if constexpr (kIsBack) {
            atomicAdd(own, sums[row * k + i] * factor);
          } else {
            atomicAdd(sums + row * k + i, *own * factor);
          }
        }
        __syncthreads();
      };
      if constexpr (kIsBack) {
        for (u32 i = threadIdx.x; i < padded(count); i += blockDim.x) numbers[i] = 0;
        __syncthreads();
      }
      kIsBack ? move_components() : move_features();
      u32 done = 0;
      for (; done + 3 <= bits; done += 3) butterflies<8>(numbers, count, done);
      for (; done < bits; ++done) butterflies<2>(numbers, count, done);
      kIsBack ? move_features() : move_components();
    }
  }
}

extern "C" __global__ void __launch_bounds__(512, 1)
    project_hadamard_float32(Matrix matrix, u64 first_key, Points points, u32 bits, u32 together,
                             i64 rows_per_task, float* sums) {
  transform<false, float>(matrix, first_key, points, bits, together, rows_per_task, sums);
}

extern "C" __global__ void __launch_bounds__(512, 1)
    project_hadamard_float64(Matrix matrix, u64 first_key, Points points, u32 bits, u32 together,
                             i64 rows_per_task, double* sums) {
  transform<false, double>(matrix, first_key, points, bits, together, rows_per_task, sums);
}

extern "C" __global__ void __launch_bounds__(512, 1)
    project_hadamard_back_float32(Matrix matrix, u64 first_key, Points out, u32 bits, u32 together,
                                  i64 rows_per_task, const float* images) {
  transform<true, float>(matrix, first_key, out, bits, together, rows_per_task, images);
}

extern "C" __global__ void __launch_bounds__(512, 1)
    project_hadamard_back_float64(Matrix matrix, u64 first_key, Points out, u32 bits, u32 together,
                                  i64 rows_per_task, const double* images) {
  transform<true, double>(matrix, first_key, out, bits, together, rows_per_task, images);
}
