// Gathers the rows of some groups.
#include "slabs.h"

namespace gs {
namespace {

template <class Counter>
nb::tuple gather_pairs(const Backend& backend, const Updates& updates, const GivenPlaces& places) {
  const int threads = threads_for(updates.length, backend.threads);
  std::vector<std::vector<i32>> groups(threads);
  std::vector<std::vector<u64>> keys(threads);
  std::vector<std::vector<Stored<Counter>>> totals(threads);
  without_gil([&] {
    places.require_fit(updates, 1 << 30);
    in_parallel(threads, [&](int part) {
      const Range span = share_of(updates.length, part, threads);
      const auto append = [&](auto& to, const auto* from, int count) {
        to.reserve(span.end - span.begin), to.insert(to.end(), from, from + count);
      };
      for_each_placed<Counter>(
          updates, places, span, 0, 1,
          [&](int count, const u64* some, const Counter* weights, const i32* slabs) {
            append(groups[part], slabs, count), append(keys[part], some, count),
                append(totals[part], weights, count);
          });
    });
  });
  const nb::object found = joined<i32>(groups);
  return nb::make_tuple(found, joined(keys), joined<Stored<Counter>>(totals),
                        counted(nb::len(found)));
}

nb::tuple small_pairs(const Backend& backend, const Chunk<double>& updates,
                      const GivenPlaces& places, bool is_real) {
  require(is_real || !gs::is_real(updates.weights.element), "float weights need float sums");
  return (is_real ? gather_pairs<double> : gather_pairs<u64>)(backend, updates, places);
}

const Export kSmallPairs("small_pairs", small_pairs);

}  // namespace
}  // namespace gs
