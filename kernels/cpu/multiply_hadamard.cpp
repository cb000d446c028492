// The fast Walsh-Hadamard transform of panels, a block of columns at a time.
// gpusketch/primitives/multiply/hadamard.py says why blocks suffice.
#include "panels.h"

namespace gs {
namespace {

struct HadamardColumns {
  u64 first_key;
  const u16* codes;
  i64 block_size;  // A power of two, and at least a run.
};

// log2(kRadix) stages in registers, on items that are `gap` apart.
template <class T, int kRadix>
void butterflies(Pack<T>* block, i64 size, i64 gap) {
  for (Pack<T>* group = block; group < block + size; group += kRadix * gap) {
    for (Pack<T>* first = group; first < group + gap; ++first) {
      Pack<T> items[kRadix];
      GS_UNROLL
      for (int i = 0; i < kRadix; ++i) items[i] = first[i * gap];
      GS_UNROLL
      for (int half = 1; half < kRadix; half *= 2) {
        GS_UNROLL
        for (int i = 0; i < kRadix; ++i) {
          if (i & half) continue;
          const Pack<T> low = items[i], high = items[i + half];
          items[i] = low + high, items[i + half] = low - high;
        }
      }
      GS_UNROLL
      for (int i = 0; i < kRadix; ++i) first[i * gap] = items[i];
    }
  }
}

template <class T>
void transform(Pack<T>* block, i64 size) {
  i64 gap = 1;
  for (; 8 * gap <= size; gap *= 8) butterflies<T, 8>(block, size, gap);
  if (4 * gap == size) butterflies<T, 4>(block, size, gap);
  if (2 * gap == size) butterflies<T, 2>(block, size, gap);
}

template <class T>
void transform_panels(const Matrix& matrix, const HadamardColumns& columns, const Points& points,
                      Range rows, T* sums, Pack<T>* block) {
  const i64 size = columns.block_size, n_components = matrix.n_components;
  const u64* picks = matrix.hadamard_rows;
  Pack<T>* totals = block + size;
  constexpr int kPiece = 64;
  const Matrix local = matrix;
  const T signs[] = {1, -1};
  for (i64 row = rows.begin; row < rows.end; row += kPacked<T>) {
    const Panel<T> panel(points, row, rows.end);
    clear<T>(totals, n_components);
    for (i64 done = 0; done < points.n_columns;) {
      const u64 key = columns.first_key + done, base = key & ~u64(size - 1);
      const i64 skipped = key - base, left = points.n_columns - done;
      const i64 count = size - skipped < left ? size - skipped : left;
      if (count < size) clear<T>(block, size);
      for (i64 first = 0; first < count; first += kPiece) {
        const int n_loaded = count - first < kPiece ? int(count - first) : kPiece;
        Pack<T> loaded[kPiece];
        panel.load(done + first, n_loaded, loaded);
        const u16* codes = columns.codes + done + first;
        for (int i = 0; i < n_loaded; ++i) {
          const u64 place = hadamard_column(local, skipped + first + i, codes[i]);
          block[place] = loaded[i] * signs[codes[i] % 2];
        }
      }
      transform<T>(block, size);
      for (i64 i = 0; i < n_components; ++i) {
        totals[i] += block[picks[i] & (size - 1)] * signs[parity(picks[i] & base)];
      }
      done += count;
    }
    panel.add_to(sums, n_components, totals, T(matrix.scale));
  }
}

struct HadamardBlock {
  GivenMatrix matrix;
  int threads;
  u64 first_key;
  i64 n_columns, nbytes;
  std::vector<u16> codes;

  template <class T>
  void add(const Points& points, T* sums) const {
    // 512 packs fit the first-level cache. But each block is read once for every component.
    const i64 wanted = std::min<i64>(std::max<i64>(512, matrix.n_components / 4), points.n_columns);
    HadamardColumns columns{first_key, codes.data(), i64(1) << matrix.run_bits};
    while (columns.block_size < wanted) columns.block_size *= 2;
    share_panels<T>(threads, points.n_rows, 2 * points.n_columns + matrix.n_components,
                    columns.block_size + matrix.n_components, [&](Range rows, Pack<T>* scratch) {
                      transform_panels(matrix, columns, points, rows, sums, scratch);
                    });
  }
};

nb::tuple hadamard_block(const Backend& backend, const GivenMatrix& matrix, u64 first_key,
                         i64 n_columns, bool is_double) {
  require(matrix.law == Law::kHadamard, "the matrix is not Hadamard's");
  const auto block = std::make_shared<HadamardBlock>(HadamardBlock{
      matrix, backend.threads, first_key, n_columns, 2 * n_columns, std::vector<u16>(n_columns)});
  {
    const WithoutGil released;
    for (i64 i = 0; i < n_columns; ++i) block->codes[i] = u16(hadamard_code(matrix, first_key + i));
  }
  return as_matrix_block<HadamardBlock>(block, is_double);
}

const Export kHadamardBlock("hadamard_block", hadamard_block);

}  // namespace
}  // namespace gs
