// A panel is kPacked points, turned so that one pack holds one feature of them all. Whatever a
// projection does to one point, it then does to a panel with no shuffling.
#pragma once

#include "loops.h"
#include "packs.h"

namespace gs {
namespace {

template <class T>
class Panel {
 public:
  static constexpr int kRows = kPacked<T>;

  // A short panel repeats its last point.
  Panel(const Points& points, i64 first_row, i64 end_row)
      : first_row_(first_row),
        n_rows_(end_row - first_row < kRows ? end_row - first_row : kRows),
        stride_(points.column_stride),
        is_turned_(n_rows_ == kRows && points.row_stride == sizeof(T)) {
    for (int i = 0; i < kRows; ++i) {
      rows_[i] = points.data + (first_row + (i < n_rows_ ? i : n_rows_ - 1)) * points.row_stride;
    }
  }

  void load(i64 first_column, i64 count, Pack<T>* __restrict out) const {
    i64 done = 0;
    for (; stride_ == sizeof(T) && done + kRows <= count; done += kRows) {
      Pack<T> square[kRows];
      GS_UNROLL
      for (int i = 0; i < kRows; ++i) {
        const char* at = rows_[i] + (first_column + done) * sizeof(T);
        prefetch(at + kPrefetchBytes);
        square[i] = load_pack<T>(at);
      }
      transpose<T>(square);
      GS_UNROLL
      for (int i = 0; i < kRows; ++i) out[done + i] = square[i];
    }
    for (; is_turned_ && done < count; ++done) {
      out[done] = load_pack<T>(rows_[0] + (first_column + done) * stride_);
    }
    for (int i = 0; i < kRows; ++i) {
      for (i64 column = done; column < count; ++column) {
        reinterpret_cast<T*>(out + column)[i] =
            *reinterpret_cast<const T*>(rows_[i] + (first_column + column) * stride_);
      }
    }
  }

  // sums[row][component] += scale * totals[component][row]
  void add_to(T* sums, i64 n_components, const Pack<T>* totals, T scale) const {
    sums += first_row_ * n_components;
    i64 done = 0;
    for (; done + kRows <= n_components; done += kRows) {
      Pack<T> square[kRows];
      GS_UNROLL
      for (int i = 0; i < kRows; ++i) square[i] = totals[done + i] * scale;
      transpose<T>(square);
      for (int i = 0; i < n_rows_; ++i) {
        T* at = sums + i * n_components + done;
        const Pack<T> sum = load_pack<T>(at) + square[i];
        memcpy(at, &sum, sizeof sum);
      }
    }
    for (; done < n_components; ++done) {
      for (int i = 0; i < n_rows_; ++i) {
        sums[i * n_components + done] += reinterpret_cast<const T*>(totals + done)[i] * scale;
      }
    }
  }

 private:
  static constexpr int kPrefetchBytes = 512;
  const char* rows_[kRows];
  i64 first_row_, n_rows_, stride_;
  bool is_turned_;  // Already, as in Fortran order.
};

template <class T>
GS_INLINE void clear(Pack<T>* packs, i64 count) {
  for (i64 i = 0; i < count; ++i) packs[i] = Pack<T>{};
}

}  // namespace
}  // namespace gs
