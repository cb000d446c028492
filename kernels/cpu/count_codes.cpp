// Counts the rows of each category.
#include "binding.h"
#include "blocks.h"

namespace gs {
namespace {

nb::object count_codes(const Backend& backend, const Chunk<u64>& codes, u64 n_codes) {
  const Output<i64> counts(n_codes);
  const auto add = [&](i64* into, Range span) {
    u64 keys[kBlock], weights[kBlock];
    for (i64 first = span.begin; first < span.end; first += kBlock) {
      const int count = load_present(codes, first, span.end, keys, weights);
      u64 outside = 0;
      for (int i = 0; i < count; ++i) outside |= keys[i] | (n_codes - 1 - keys[i]);
      if (outside >> 63) throw std::out_of_range("a code lies outside its dictionary");
      update_at(into, keys, count, [](i64 sum, int) { return sum + 1; });
    }
  };
  const int threads = threads_for(codes.length / 4 - n_codes, backend.threads);
  without_gil(
      [&] { share_privately(counts.data, n_codes, codes.length, threads, add, std::plus<i64>()); });
  return counts.array;
}

const Export kCountCodes("count_codes", count_codes);

}  // namespace
}  // namespace gs
