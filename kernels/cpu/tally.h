// Where all keys have one weight, it is cheaper to count them, by bucket and sign, than to add it.
#pragma once

#include <vector>

#include "key_block.h"
#include "parallel.h"

namespace gs {

class Tally {
 public:
  static constexpr int kBatch = 2 * kBlock;

  // For some rows of a table, and fewer than 2^32 keys.
  Tally(const RowHashes& hashes, Range rows)
      : hashes_(hashes), rows_(rows), counts_(2 * hashes.width * (rows.end - rows.begin)) {}

  // Takes kBatch keys.
  void count(u64* keys) {
    KeyBlock block;
    block.load(keys, kBatch, hashes_);
    for (i64 row = rows_.begin; row < rows_.end; ++row) {
      u32* counts = counts_.data() + 2 * hashes_.width * (row - rows_.begin);
      block.with_row({hashes_, row}, [&](auto hash) { count_row(counts, hashes_.width, hash); });
    }
  }

  template <class Counter>
  void add_to(Counter* table, Counter weight) const {
    Counter* counters = table + rows_.begin * hashes_.width;
    for (size_t i = 0; i < counts_.size() / 2; ++i) {
      counters[i] += Counter(i64(counts_[2 * i]) - counts_[2 * i + 1]) * weight;
    }
  }

 private:
  RowHashes hashes_;
  Range rows_;
  std::vector<u32> counts_;

  // Hashes a group while it counts an earlier one, whose codes it reads two at a time.
  template <class Hash>
  GS_APART static void count_row(u32* counts, u32 width, Hash hash) {
    constexpr int kLag = 32;
    alignas(Lanes) u32 codes[kBatch];
    const auto make = [&](int first) {
      for (int i = first; i < first + kGroup; i += 2 * kLanes)
        hash(i).store_codes(codes + i, width);
    };
    const auto take = [&](int first) {
      u64 pairs[kGroup / 2];
      GS_UNROLL
      for (int i = 0; i < kGroup / 2; ++i)
        pairs[i] = reinterpret_cast<volatile u64*>(codes + first)[i];
      GS_UNROLL
      for (const u64 pair : pairs) ++counts[u32(pair)], ++counts[pair >> 32];
    };
    for (int i = 0; i < kLag; i += kGroup) make(i);
    for (int i = kLag; i < kBatch; i += kGroup) make(i), take(i - kLag);
    for (int i = kBatch - kLag; i < kBatch; i += kGroup) take(i);
  }
};

}  // namespace gs
