// Adds each key, mixed, to its row's sum.
#include "binding.h"
#include "blocks.h"

namespace gs {
namespace {

void add_mixed(const Backend& backend, const Array<u64, 1>& sums, const MixKeys& mix_keys,
               const Chunk<u64>& updates, u64 null) {
  require(i64(sums.size()) == updates.length, "the sums do not fit the keys");
  const bool mixes = mix_keys.size() > 0;
  const MixKey key = mixes ? *at_least(1, mix_keys) : MixKey{};
  const WithoutGil released;
  share_out(updates.length, threads_for(updates.length / 4, backend.threads), [&, key](Range span) {
    u64 keys[kBlock];
    for (i64 first = span.begin; first < span.end; first += kBlock) {
      const int count = block_length(first, span.end);
      widen(updates.keys, first, count, keys);
      if (const char* __restrict missing = updates.missing.data) {
        for (int i = 0; i < count; ++i) keys[i] = missing[first + i] ? null : keys[i];
      }
      u64* __restrict out = sums.data() + first;
      for (int i = 0; i < count; ++i) out[i] += mixes ? mix(keys[i], key) : keys[i];
    }
  });
}

const Export kAddMixed("add_mixed", add_mixed);

}  // namespace
}  // namespace gs
