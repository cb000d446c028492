// Orders rows by group, by counting, and then each group's by key.
#include <numeric>

#include "binding.h"

namespace gs {
namespace {

struct KeyedRow {
  u64 key;
  i64 row;

  bool operator<(const KeyedRow& other) const { return key < other.key; }
};

// Comparisons of random keys mispredict, so a long run is first dealt out by its leading bits.
void sort_run(KeyedRow* rows, i64 length, std::vector<KeyedRow>& spare) {
  if (length < 24) return std::sort(rows, rows + length);
  const auto [least, most] = std::minmax_element(rows, rows + length);
  const u64 base = least->key, spread = most->key - base;
  if (spread == 0) return;
  constexpr int kMostPiles = 1 << 11;
  int shift = 0;
  while (spread >> shift >= u64(std::min<i64>(2 * length, kMostPiles))) ++shift;
  const int piles = int(spread >> shift) + 1;
  i64 starts[kMostPiles + 2];
  std::fill_n(starts, piles + 2, 0);
  for (i64 i = 0; i < length; ++i) ++starts[((rows[i].key - base) >> shift) + 2];
  std::partial_sum(starts, starts + piles + 2, starts);
  spare.assign(rows, rows + length);
  for (const KeyedRow& each : spare) rows[starts[((each.key - base) >> shift) + 1]++] = each;
  for (int pile = 0; pile < piles; ++pile) {
    if (starts[pile + 1] - starts[pile] >= 24)
      sort_run(rows + starts[pile], starts[pile + 1] - starts[pile], spare);
  }
  for (i64 i = 1; i < length; ++i) {
    const KeyedRow next = rows[i];
    i64 place = i;
    for (; place > 0 && next < rows[place - 1]; --place) rows[place] = rows[place - 1];
    rows[place] = next;
  }
}

nb::object order_pairs(const Backend& backend, const Array<const i32, 1>& groups,
                       const Array<const u64, 1>& keys, i64 n_groups) {
  const i64 length = keys.size();
  const i32* group = groups.data();
  require(i64(groups.size()) == length &&
              std::all_of(group, group + length, [=](i32 g) { return g >= 0 && g < n_groups; }),
          "the groups do not fit");
  const Output<i64> order(kUnset, length);
  without_gil([&] {
    std::vector<i64> starts(n_groups + 1);
    for (i64 i = 0; i < length; ++i) ++starts[group[i] + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    share_out(length, threads_for(length, backend.threads), [&](Range share) {
      const auto group_at = [&](i64 at) {
        return std::lower_bound(starts.begin(), starts.end(), at) - starts.begin();
      };
      const i64 first = group_at(share.begin), last = group_at(share.end), base = starts[first];
      const std::unique_ptr<KeyedRow[]> rows(new KeyedRow[starts[last] - base]);
      std::vector<i64> next(starts.begin() + first, starts.begin() + last);
      for (i64 i = 0; i < length; ++i) {
        if (u64(group[i] - first) < u64(last - first))
          rows[next[group[i] - first]++ - base] = {keys.data()[i], i};
      }
      std::vector<KeyedRow> spare;
      for (i64 g = first; g < last; ++g) {
        if (starts[g + 1] - starts[g] > 1)
          sort_run(&rows[starts[g] - base], starts[g + 1] - starts[g], spare);
      }
      for (i64 i = base; i < starts[last]; ++i) order.data[i] = rows[i - base].row;
    });
  });
  return order.array;
}

const Export kOrderPairs("order_pairs", order_pairs);

}  // namespace
}  // namespace gs
