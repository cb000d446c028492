// Shares the Hadamard transform's points among threads.
#include "projections.h"

namespace gs {

void hadamard_codes(const Matrix& matrix, u64 first_key, i64 n_keys, u16* out) {
  for (i64 i = 0; i < n_keys; ++i) out[i] = u16(hadamard_code(matrix, first_key + i));
}

template <class T>
void hadamard(const Engine& engine, const Matrix& matrix, u64 first_key, const u16* codes,
              const Points& points, T* sums) {
  // 512 packs fit the first-level cache. But each block is read once for every component.
  const i64 wanted = std::min<i64>(std::max<i64>(512, matrix.n_components / 4), points.n_columns);
  HadamardColumns columns{first_key, codes, i64(1) << matrix.run_bits};
  while (columns.block_size < wanted) columns.block_size *= 2;
  share_panels(engine, points.n_rows, 2 * points.n_columns + matrix.n_components,
               columns.block_size + matrix.n_components, [&](Range rows, Scratch* scratch) {
                 point_loops<T>(engine).hadamard(matrix, columns, points, rows, sums, scratch);
               });
}

template void hadamard(const Engine&, const Matrix&, u64, const u16*, const Points&, float*);
template void hadamard(const Engine&, const Matrix&, u64, const u16*, const Points&, double*);

}  // namespace gs
