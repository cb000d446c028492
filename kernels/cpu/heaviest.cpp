// Sums |weight| by key and keeps the heaviest. Rows are first dealt into piles by hash, so that
// each pile's table fits in the cache and belongs to one thread.
#include "heaviest.h"

#include <memory>
#include <utility>

#include "key_index.h"
#include "parallel.h"
#include "primitives.h"

namespace gs {
namespace {

constexpr i64 kRowsPerPile = 1 << 13;

struct Dealt {
  u64 key;
  i64 row;
};

// The rows of each pile, in their first order.
struct Piles {
  int bits;
  std::vector<i64> starts;
  std::unique_ptr<Dealt[]> rows;

  Piles(const Updates& updates, u64 salt, int parts)
      : bits(bits_for(updates.length / kRowsPerPile)),
        starts((1 << bits) + 1),
        rows(new Dealt[updates.length]) {
    const int piles = 1 << bits;
    std::vector<std::vector<i64>> next(parts, std::vector<i64>(piles + 8));
    const auto for_each_row = [&](auto visit) {
      in_parallel(parts, [&](int part) {
        const Range span = share_of(updates.length, part, parts);
        for (i64 row = span.begin; row < span.end; ++row) {
          const u64 key = load_whole<u64>(updates.keys, row);
          visit(next[part][home_slot(key, ~salt, bits)], Dealt{key, row});
        }
      });
    };
    for_each_row([](i64& count, Dealt) { ++count; });
    for (int pile = 0; pile < piles; ++pile) {
      i64 end = starts[pile];
      for (auto& counts : next) end += std::exchange(counts[pile], end);
      starts[pile + 1] = end;
    }
    for_each_row([&](i64& place, Dealt dealt) { rows[place++] = dealt; });
  }
};

void keep_heaviest(std::vector<HeavyKey>& keys, i64 count) {
  if (i64(keys.size()) <= count) return;
  std::nth_element(keys.begin(), keys.begin() + count - 1, keys.end(), [](auto& a, auto& b) {
    return rank_of(a.total, a.first_row) > rank_of(b.total, b.first_row);
  });
  keys.resize(count);
}

std::vector<HeavyKey> heaviest_of(const Piles& piles, Range span, const Updates& updates, i64 count,
                                  u64 salt) {
  std::vector<HeavyKey> best;
  KeyIndex<HeavyKey> totals(salt);
  u64 bar = 0;  // At least `count` keys rank this high.
  for (i64 pile = span.begin; pile < span.end; ++pile) {
    totals.restart(8 * std::min(piles.starts[pile + 1] - piles.starts[pile], kRowsPerPile));
    for (i64 place = piles.starts[pile]; place < piles.starts[pile + 1]; ++place) {
      const auto [key, row] = piles.rows[place];
      if (const double size = weight_size(updates, row); size > 0)
        totals[{key, 0, row}].total += size;
    }
    for (const HeavyKey& key : totals.records) {
      if (rank_of(key.total, key.first_row) >= bar) best.push_back(key);
    }
    if (i64(best.size()) > 2 * count) {
      keep_heaviest(best, count);
      bar = rank_of(best.back().total, best.back().first_row);
    }
  }
  return best;
}

}  // namespace

std::vector<HeavyKey> heaviest(const Engine& engine, const Updates& updates, i64 count, u64 salt) {
  const int parts = threads_for(updates.length, engine.threads);
  const Piles piles(updates, salt, parts);
  std::vector<std::vector<HeavyKey>> found(parts);
  in_parallel(parts, [&](int part) {
    found[part] = heaviest_of(piles, share_of(1 << piles.bits, part, parts), updates, count, salt);
  });
  std::vector<HeavyKey> best;
  for (const auto& keys : found) best.insert(best.end(), keys.begin(), keys.end());
  keep_heaviest(best, count);
  return best;
}

}  // namespace gs
