// The inner products of two tables' rows.
#include "row_products.h"
#include "binding.h"

namespace gs {
namespace {

template <class Left, class Right>
nb::object row_products(const Backend&, const AnyLayout<Left>& left, i64 left_shift,
                        const AnyLayout<Right>& right, i64 right_shift) {
  require(left.shape(0) == right.shape(0) && left.shape(1) == right.shape(1), "the shapes differ");
  const Output<i64> out(left.shape(0), 8);
  without_gil([&] {
    const Scale left_scale = scale_of(left_shift), right_scale = scale_of(right_shift);
    for (size_t row = 0; row < left.shape(0); ++row) {
      const Column a = row_of(points_of(left), row), b = row_of(points_of(right), row);
      u64 digits[4] = {};
      for (i64 i = 0, end = left.shape(1); i < end; ++i) {
        add_product(whole_counter(a, i, left_scale), whole_counter(b, i, right_scale), digits);
      }
      for (int i = 0; i < 4; ++i) out.data[8 * row + 2 * i] = digits[i];
    }
  });
  return out.array;
}

const Export kRowProducts("row_products", row_products<i64, i64>, row_products<i64, double>,
                          row_products<double, i64>, row_products<double, double>);

}  // namespace
}  // namespace gs
