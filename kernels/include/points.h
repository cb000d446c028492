// A block of points, one a row, in whatever type and layout the caller had them.
#pragma once

#include "updates.h"

namespace gs {

struct Points {
  char* data;
  i64 n_rows, n_columns;
  i64 row_stride, column_stride;  // In bytes.
  Element element;
};

GS_INLINE Column row_of(const Points& points, i64 row) {
  return {points.data + row * points.row_stride, points.column_stride, points.element};
}

// Of points that are of `T`.
template <class T>
GS_INLINE T& cell_of(const Points& points, i64 row, i64 column) {
  return *reinterpret_cast<T*>(points.data + row * points.row_stride +
                               column * points.column_stride);
}

// `T` is float or double. Floats skip the way through double, which most GPUs take slowly.
template <class T>
GS_INLINE T load_as(const Column& column, i64 place) {
  if constexpr (sizeof(T) == sizeof(float)) {
    if (column.element == Element::kF32) return stored<float>(column, place);
    if (column.element == Element::kF16) return from_half(stored<u16>(column, place));
    if (column.element == Element::kBF16)
      return bit_cast<float>(u32(stored<u16>(column, place)) << 16);
  }
  return T(load_real(column, place));
}

// Entries of a sparse block: value i lies in rows[i], and in the column with the key
// keys[i] + offset.
struct Triplets {
  Column rows, keys, values;
  i64 length;
  u64 offset;
};

}  // namespace gs
