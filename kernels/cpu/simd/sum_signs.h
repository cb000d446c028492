// Every counter adds every weight, with a sign from one bit of a hash.
#pragma once

#include "packs.h"
#include "scatter_signed.h"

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
void sum_signs(Counter* table, const RowHashes& hashes, Range groups, const Updates& updates) {
  const i64 groups_per_row = (hashes.width + kSignsPerHash - 1) / kSignsPerHash;
  KeyBlock keys;
  alignas(Scratch) Counter weights[kBlock];
  alignas(Scratch) u64 hash[kBlock];
  for (i64 first = 0; first < updates.length; first += kBlock) {
    keys.load(updates.keys, first, updates.length, hashes);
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

}  // namespace
}  // namespace gs
