// Sums |weight| by key and keeps the heaviest. Rows are first dealt into piles by hash, so that
// each pile's table fits in the cache and belongs to one thread.
#include "heaviest.h"

#include <memory>
#include <utility>

#include "parallel.h"
#include "primitives.h"

namespace gs {
namespace {

constexpr i64 kRowsPerPile = 1 << 13;

struct Dealt {
  u64 key;
  i64 row;
};

int bits_for(i64 count) {
  int bits = 1;
  while ((i64(1) << bits) < count) ++bits;
  return bits;
}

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

// Open addressing. It grows with the distinct keys, since one hot key can make a pile huge.
class Totals {
 public:
  std::vector<HeavyKey> keys;

  explicit Totals(u64 salt) : salt_(salt) {}

  void restart(i64 rows) {
    keys.clear();
    index(bits_for(8 * std::min(rows, kRowsPerPile)));
  }

  void add(Dealt dealt, double size) {
    u32& entry = find(dealt.key);
    if (entry) {
      keys[entry - 1].total += size;
      return;
    }
    keys.push_back({dealt.key, size, dealt.row});
    entry = u32(keys.size());
    if (2 * keys.size() > slots_.size()) index(bits_ + 1);
  }

 private:
  u64 salt_;
  int bits_ = 0;
  std::vector<u32> slots_;  // One more than a place in `keys`; 0 is free.

  u32& find(u64 key) {
    u64 slot = home_slot(key, salt_, bits_);
    while (slots_[slot] && keys[slots_[slot] - 1].key != key)
      slot = (slot + 1) & (slots_.size() - 1);
    return slots_[slot];
  }

  void index(int bits) {
    bits_ = bits;
    slots_.assign(size_t(1) << bits, 0);
    for (u32 place = 0; place < keys.size(); ++place) find(keys[place].key) = place + 1;
  }
};

std::vector<HeavyKey> heaviest_of(const Piles& piles, Range span, const Updates& updates, i64 count,
                                  u64 salt) {
  std::vector<HeavyKey> best;
  Totals totals(salt);
  u64 bar = 0;  // At least `count` keys rank this high.
  for (i64 pile = span.begin; pile < span.end; ++pile) {
    totals.restart(piles.starts[pile + 1] - piles.starts[pile]);
    for (i64 place = piles.starts[pile]; place < piles.starts[pile + 1]; ++place) {
      const double size = weight_size(updates, piles.rows[place].row);
      if (size > 0) totals.add(piles.rows[place], size);
    }
    for (const HeavyKey& key : totals.keys) {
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
