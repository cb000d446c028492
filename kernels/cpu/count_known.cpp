// Sums the weights of keys that are known already.
#include "binding.h"
#include "blocks.h"
#include "key_lookup.h"

namespace gs {
namespace {

nb::tuple count_known(const Backend& backend, const Chunk<double>& updates,
                      const Array<const u64, 1>& known) {
  constexpr u32 kBins = 16;  // For other keys. With one, each add would wait for the last.
  const u32 count = known.size();
  const Output<double> totals(count + kBins);
  const Output<u8> is_done(updates.length);
  without_gil([&] {
    const KeyLookup lookup(known.data(), count, backend.salt);
    const auto add = [&](double* __restrict into, Range span) {
      u64 keys[kBlock];
      u32 numbers[kBlock];
      double weights[kBlock];
      for (i64 first = span.begin; first < span.end; first += kBlock) {
        const int length = block_length(first, span.end);
        prefetch_block(updates.keys, first + 2 * kBlock);
        widen(updates.keys, first, length, keys);
        load_weights(updates, first, length, weights);
        lookup.find(keys, length, numbers);
        u8* __restrict done = is_done.data + first;
        for (int i = 0; i < length; ++i)
          done[i] = numbers[i] < count, numbers[i] += done[i] ? 0 : i % kBins;
        for (int i = 0; i < length; ++i) into[numbers[i]] += weights[i];
        for (int i = 0; updates.missing.data && i < length; ++i)
          done[i] |= updates.missing.data[first + i] != 0;
      }
    };
    share_privately(totals.data, count + kBins, updates.length,
                    threads_for(updates.length, backend.threads), add, std::plus<double>());
  });
  return nb::make_tuple(totals.array[nb::slice(count)], is_done.array.attr("view")("?"));
}

const Export kCountKnown("count_known", count_known);

}  // namespace
}  // namespace gs
