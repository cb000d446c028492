// Shares a tile's keys among threads.
#include "projections.h"

namespace gs {

template <class T>
void tile(const Engine& engine, const Matrix& matrix, u64 first_key, i64 n_keys, T* out) {
  const std::vector<u32> starts = block_starts(matrix);
  const i64 k = matrix.n_components;
  share_out(n_keys, threads_for(n_keys * k / 4, engine.threads), [&](Range span) {
    for (i64 i = span.begin; i < span.end; ++i) {
      T* column = out + i * k;
      if (is_mostly_zero(matrix)) {
        std::fill_n(column, k, T(0));
        for_each_nonzero(engine, matrix, starts, first_key + i, [&](u32 component, u32 sign) {
          column[component] = T(signed_by(matrix.scale, sign));
        });
        continue;
      }
      for_each_strip(k, [&](u32 first, int count) {
        alignas(Scratch) T entries[kStrip];
        point_loops<T>(engine).entries_of(matrix, first_key + i, first, count, entries);
        std::copy_n(entries, count, column + first);
      });
    }
  });
}

template void tile(const Engine&, const Matrix&, u64, i64, float*);
template void tile(const Engine&, const Matrix&, u64, i64, double*);

}  // namespace gs
