// Every counter adds every weight, with a sign from one bit of a hash.
#include "binding.h"
#include "key_block.h"
#include "packs.h"

namespace gs {
namespace {

// counters[bit] += the weights, each negated where its hash has that bit.
template <class Counter>
GS_INLINE void add_by_bits(Counter* counters, int n_bits, const u64* hashes, const Counter* weights,
                           int count) {
  constexpr int kTogether = 8;
  for (int first = 0; first < n_bits; first += kTogether) {
    Pack<Counter> sums[kTogether] = {};
    for (int i = 0; i < count; i += kPacked<Counter>) {
      const Pack<u64> hash = load_pack<u64>(hashes + i) >> first;
      const Pack<Counter> plus = load_pack<Counter>(weights + i), minus = 0 - plus;
      GS_UNROLL
      for (int bit = 0; bit < kTogether; ++bit) sums[bit] += (hash & 1 << bit) != 0 ? minus : plus;
    }
    for (int bit = 0; bit < kTogether && first + bit < n_bits; ++bit) {
      Counter sum = 0;
      for (int i = 0; i < kPacked<Counter>; ++i) sum += reinterpret_cast<Counter*>(sums + bit)[i];
      counters[first + bit] += sum;
    }
  }
}

template <class Counter>
void sum_groups(Counter* table, const RowHashes& hashes, Range groups, const Updates& updates) {
  const i64 groups_per_row = (hashes.width + kSignsPerHash - 1) / kSignsPerHash;
  KeyBlock keys;
  alignas(64) Counter weights[kBlock];
  alignas(64) u64 hash[kBlock];
  for (i64 first = 0; first < updates.length; first += kBlock) {
    widen(updates.keys, first, block_length(first, updates.length), hash);
    keys.load(hash, block_length(first, updates.length), hashes);
    load_weights(updates, first, keys.count, weights);
    for (int i = keys.count; i < keys.padded; ++i) weights[i] = 0;
    for (i64 group = groups.begin; group < groups.end; ++group) {
      keys.hash_all({hashes, group}, hash);
      const i64 column = group % groups_per_row * kSignsPerHash, left = hashes.width - column;
      add_by_bits(table + group / groups_per_row * hashes.width + column,
                  left < kSignsPerHash ? int(left) : kSignsPerHash, hash, weights, keys.padded);
    }
  }
}

template <class Counter>
void sum_signs(const Backend& backend, const Array<Stored<Counter>, 2>& table,
               const GivenHashes& hashes, const Chunk<Counter>& updates) {
  const size_t groups_per_row = (hashes.width + kSignsPerHash - 1) / kSignsPerHash;
  require(table.shape(0) * groups_per_row == hashes.depth && table.shape(1) == hashes.width,
          "the hashes do not fit the table");
  const WithoutGil released;
  share_out(
      hashes.depth, threads_for((updates.length + 64) * hashes.depth / 2, backend.threads),
      [&](Range groups) { sum_groups(counters_of<Counter>(table), hashes, groups, updates); });
}

const Export kSumSigns("sum_signs", sum_signs<u64>, sum_signs<double>);

}  // namespace
}  // namespace gs
