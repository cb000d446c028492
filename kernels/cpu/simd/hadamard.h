// The fast Walsh-Hadamard transform of panels, a block of columns at a time.
// gpusketch/backends/reference/hadamard.py says why blocks suffice.
#pragma once

#include "panels.h"

namespace gs {
namespace {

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
void hadamard(const Matrix& matrix, const HadamardColumns& columns, const Points& points,
              Range rows, T* sums, Scratch* scratch) {
  const i64 size = columns.block_size, n_components = matrix.n_components;
  const u64* picks = matrix.hadamard_rows;
  Pack<T>*block = reinterpret_cast<Pack<T>*>(scratch), *totals = block + size;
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

}  // namespace
}  // namespace gs
