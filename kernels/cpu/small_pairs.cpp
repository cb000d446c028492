// Gathers the rows of some groups.
#include <numeric>

#include "slabs.h"

namespace gs {
namespace {

// Threads first count the rows that they keep, so that each can write straight to the result.
template <class Counter>
nb::tuple gather_pairs(const Backend& backend, const Updates& updates, const GivenPlaces& places) {
  places.require_fit(updates, 1 << 30);
  const int threads = threads_for(updates.length, backend.threads);
  std::vector<i64> starts(threads + 1);
  Updates keyless = updates;
  keyless.keys = {nullptr, 0, Element::kRange};
  without_gil([&] {
    in_parallel(threads, [&](int part) {
      i64 total = 0;
      for_each_placed<Counter>(keyless, places, share_of(updates.length, part, threads), 0, 1,
                               [&](int count, auto...) { total += count; });
      starts[part + 1] = total;
    });
  });
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  const Output<i32> groups(kUnset, starts.back());
  const Output<u64> keys(kUnset, starts.back());
  const Output<Stored<Counter>> totals(kUnset, starts.back());
  without_gil([&] {
    in_parallel(threads, [&](int part) {
      i64 next = starts[part];
      const auto append = [&](int count, const u64* some, const Counter* weights,
                              const i32* slabs) {
        require(next + count <= starts[part + 1], "the weights changed while they were read");
        std::copy_n(slabs, count, groups.data + next), std::copy_n(some, count, keys.data + next);
        std::copy_n(weights, count, totals.data + next), next += count;
      };
      for_each_placed<Counter>(updates, places, share_of(updates.length, part, threads), 0, 1,
                               append);
    });
  });
  return nb::make_tuple(groups.array, keys.array, totals.array, counted(starts.back()));
}

nb::tuple small_pairs(const Backend& backend, const Chunk<double>& updates,
                      const GivenPlaces& places, bool is_real) {
  require(is_real || !gs::is_real(updates.weights.element), "float weights need float sums");
  return (is_real ? gather_pairs<double> : gather_pairs<u64>)(backend, updates, places);
}

const Export kSmallPairs("small_pairs", small_pairs);

}  // namespace
}  // namespace gs
