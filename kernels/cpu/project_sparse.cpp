// Shares project_sparse among threads, so that no two write one sum.
#include <numeric>

#include "projections.h"

namespace gs {

template <class T>
void project_sparse(const Engine& engine, const Matrix& matrix, const Triplets& triplets, T* sums) {
  const std::vector<u32> starts = block_starts(matrix);
  const i64 slots = n_slots(matrix), n_strips = (slots + kStrip - 1) / kStrip;
  const int threads = threads_for(triplets.length * (slots + 16) / 16, engine.threads);
  // Threads take strips. Where those are too few, they also share out each strip's rows.
  const int by_rows = n_strips % threads == 0 || n_strips > 4 * threads
                          ? 1
                          : threads / int(std::gcd<i64>(n_strips, threads));
  const i64* rows = reinterpret_cast<const i64*>(triplets.rows.data);
  const auto [least, most] = std::minmax_element(rows, rows + triplets.length);
  const i64 lowest = *least, n_rows = *most + 1 - lowest;
  share_out(n_strips * by_rows, threads, [&](Range tasks) {
    for (i64 task = tasks.begin; task < tasks.end; ++task) {
      const i64 first = task % n_strips * kStrip;
      const Range mine = share_of(n_rows, int(task / n_strips), by_rows);
      point_loops<T>(engine).project_sparse(matrix, starts.data(), triplets,
                                            {lowest + mine.begin, lowest + mine.end}, u32(first),
                                            int(std::min<i64>(kStrip, slots - first)), sums);
    }
  });
}

template void project_sparse(const Engine&, const Matrix&, const Triplets&, float*);
template void project_sparse(const Engine&, const Matrix&, const Triplets&, double*);

}  // namespace gs
