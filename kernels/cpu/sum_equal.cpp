// Sums the weights of equal keys. Floats of opposite signs are kept apart.
#include "key_index.h"
#include "primitives.h"
#include "simd/blocks.h"

namespace gs {

template <class Counter>
i64 sum_equal(const Updates& updates, u64 salt, u64* keys_out, Counter* weights_out) {
  struct Sum {
    u64 key;
    Counter total;
  };
  KeyIndex<Sum> by_sign[] = {KeyIndex<Sum>(salt), KeyIndex<Sum>(salt)};
  for (auto& index : by_sign) index.restart(std::min<i64>(4 * updates.length, 1 << 14));
  u64 keys[kBlock];
  Counter weights[kBlock];
  for (i64 first = 0; first < updates.length; first += kBlock) {
    const int count = block_length(first, updates.length);
    widen(updates.keys, first, count, keys);
    load_weights(updates, first, count, weights);
    const auto index_of = [&](int i) -> auto& {
      return by_sign[kIsReal<Counter> && !(weights[i] > 0)];
    };
    for (int i = 0; i < count; ++i) index_of(i).expect(keys[i]);
    for (int i = 0; i < count; ++i) {
      if (weights[i] != 0) index_of(i)[{keys[i], 0}].total += weights[i];
    }
  }
  i64 length = 0;
  for (const auto& index : by_sign) {
    for (const Sum& sum : index.records) {
      if (sum.total != 0) keys_out[length] = sum.key, weights_out[length++] = sum.total;
    }
  }
  return length;
}

template i64 sum_equal(const Updates&, u64, u64*, u64*);
template i64 sum_equal(const Updates&, u64, u64*, double*);

}  // namespace gs
