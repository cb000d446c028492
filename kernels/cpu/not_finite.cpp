// Shares the search for NaN and infinity among threads.
#include <atomic>

#include "projections.h"

namespace gs {

template <class T>
bool all_finite(const Engine& engine, const Points& points) {
  const i64 cells = points.n_rows * points.n_columns;
  const bool is_one_run = points.row_stride == points.n_columns * i64(sizeof(T));
  const i64 run = is_one_run ? cells : points.n_columns;
  std::atomic<bool> is_finite{true};
  share_out(cells, threads_for(cells / 16, engine.threads), [&](Range span) {
    for (i64 cell = span.begin; cell < span.end;) {
      const i64 count = std::min(run - cell % run, span.end - cell);
      const T* row = reinterpret_cast<const T*>(points.data + cell / run * points.row_stride);
      if (!point_loops<T>(engine).all_finite(row + cell % run, count)) is_finite = false;
      cell += count;
    }
  });
  return is_finite;
}

template bool all_finite<float>(const Engine&, const Points&);
template bool all_finite<double>(const Engine&, const Points&);

}  // namespace gs
