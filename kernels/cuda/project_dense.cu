// Few points times a dense matrix whose entries are made in registers, and never stored.
#include "entries.cuh"
#include "warp_tasks.cuh"

using namespace gs;

// What a warp keeps of 32 features.
template <class T>
struct alignas(16) Features {
  T numbers[32][kRows];
  Quarters signs[32];
};

// A lane sums the entries of one draw, or four of Rademacher's 128, and at the end adds atomically.
template <Law kLaw, class T>
GS_INLINE void add_products(const Matrix& matrix, u64 first_key, const Points& points, i64 span,
                            Features<T>& held, T* sums) {
  constexpr u32 kOwn = kLaw == Law::kRademacher ? 4 : kPerDraw<kLaw>;
  const u32 lane = threadIdx.x % 32;
  const T size = T(matrix.scale);
  for_each_task(
      points, ceil_div(matrix.n_components, 32 * kOwn), span,
      [&](u32 group, i64 first_row, i64 first, i64 end) {
        T own[kOwn][kRows] = {};
        for (; first < end; first += 32) {
          __syncwarp();
#pragma unroll 1
          for (int row = 0; row < kRows; ++row) {
            const bool exists = first + lane < end && first_row + row < points.n_rows;
            held.numbers[lane][row] =
                exists ? load_as<T>(row_of(points, first_row + row), first + lane) : 0;
          }
          if constexpr (kLaw == Law::kRademacher)
            held.signs[lane] = quarters_of(matrix, first_key + first + lane, group);
          __syncwarp();
#pragma unroll 1
          for (int feature = 0, count = min(end - first, 32LL); feature < count; ++feature) {
            T entries[kOwn];
            if constexpr (kLaw == Law::kRademacher) {
              const u32 bits = held.signs[feature].words[lane / 8] >> lane % 8 * kOwn;
              GS_UNROLL
              for (u32 i = 0; i < kOwn; ++i) entries[i] = bits >> i & 1 ? -size : size;
            } else {
              entries_of_draw<kLaw>(matrix, first_key + first + feature, 32 * group + lane, size,
                                    entries);
            }
            GS_UNROLL
            for (int row = 0; row < kRows; ++row) {
              const T number = held.numbers[feature][row];
              GS_UNROLL
              for (u32 i = 0; i < kOwn; ++i) own[i][row] = fma(entries[i], number, own[i][row]);
            }
          }
        }
        GS_UNROLL
        for (u32 i = 0; i < kOwn; ++i) {
          const u32 component = (32 * group + lane) * kOwn + i;
          GS_UNROLL
          for (int row = 0; row < kRows; ++row) {
            if (component >= matrix.n_components || first_row + row >= points.n_rows) continue;
            atomicAdd(sums + (first_row + row) * matrix.n_components + component, own[i][row]);
          }
        }
      });
}

template <class T>
GS_INLINE void project(const Matrix& matrix, u64 first_key, const Points& points, i64 span,
                       T* sums) {
  __shared__ Features<T> features[kWarps];
  Features<T>& held = features[threadIdx.x / 32];
  switch (matrix.law) {
    case Law::kGaussian:
      return add_products<Law::kGaussian>(matrix, first_key, points, span, held, sums);
    case Law::kCauchy:
      return add_products<Law::kCauchy>(matrix, first_key, points, span, held, sums);
    case Law::kStable:
      return add_products<Law::kStable>(matrix, first_key, points, span, held, sums);
    case Law::kAchlioptas:
      return add_products<Law::kAchlioptas>(matrix, first_key, points, span, held, sums);
    default: return add_products<Law::kRademacher>(matrix, first_key, points, span, held, sums);
  }
}

extern "C" __global__ void __launch_bounds__(32 * kWarps, 3)
    project_dense_float32(Matrix matrix, u64 first_key, Points points, i64 span, float* sums) {
  project(matrix, first_key, points, span, sums);
}

extern "C" __global__ void __launch_bounds__(32 * kWarps, 2)
    project_dense_float64(Matrix matrix, u64 first_key, Points points, i64 span, double* sums) {
  project(matrix, first_key, points, span, sums);
}
