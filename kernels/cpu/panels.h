// A panel is kPacked points, turned so that one pack holds one feature of them all. Whatever a
// projection does to one point, it then does to a panel with no shuffling.
#pragma once

#include "binding.h"
#include "packs.h"

namespace gs {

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

// Calls work(rows, scratch) on whole panels, with room for `n_packs` packs.
template <class T, class Work>
void share_panels(int threads, i64 n_rows, i64 cost_per_row, i64 n_packs, Work work) {
  struct Scratch {
    Pack<T> pack;
  };
  const i64 panels = (n_rows + kPacked<T> - 1) / kPacked<T>;
  share_out(panels, threads_for((n_rows + 15) / 16 * cost_per_row / 2, threads), [&](Range span) {
    const std::unique_ptr<Scratch[]> scratch(new Scratch[n_packs]);
    work(Range{span.begin * kPacked<T>, std::min(span.end * kPacked<T>, n_rows)}, &scratch[0].pack);
  });
}

// What gpusketch/primitives/multiply calls a MatrixBlock, from an object with `add<T>` and
// `nbytes`.
template <class Block>
nb::tuple as_matrix_block(std::shared_ptr<const Block> block, bool is_double) {
  const auto add = [&](auto zero) {
    using T = decltype(zero);
    return nb::cpp_function(
        [block](const AnyLayout<T>& points, const Array<T, 2>& sums) {
          require_fit(points_of(points), block->n_columns, block->matrix.n_components, sums);
          const WithoutGil released;
          block->add(points_of(points), sums.data());
        },
        nb::arg().noconvert(), nb::arg().noconvert());
  };
  return nb::make_tuple(is_double ? add(0.0) : add(0.0f), block->nbytes);
}

}  // namespace gs
