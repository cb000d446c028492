// Shares among threads the primitives in which each key changes every counter.
#include "key_index.h"
#include "parallel.h"
#include "primitives.h"

namespace gs {

template <class Counter>
void sum_signs(const Engine& engine, Counter* table, const RowHashes& hashes,
               const Updates& updates) {
  share_out(hashes.depth, threads_for((updates.length + 64) * hashes.depth / 2, engine.threads),
            [&](Range groups) {
              if constexpr (kIsReal<Counter>) {
                engine.loops.sum_signs_real(table, hashes, groups, updates);
              } else {
                engine.loops.sum_signs_whole(table, hashes, groups, updates);
              }
            });
}

void sum_columns(const Engine& engine, const Matrix& matrix, const Updates& updates, double* sums) {
  const i64 runs = (updates.length + kRunLength - 1) / kRunLength;
  share_privately(
      sums, 2 * i64(matrix.n_components), runs,
      threads_for(updates.length * matrix.n_components / 4, engine.threads),
      [&](double* into, Range span) { engine.loops.sum_columns(matrix, updates, span, into); },
      [](double a, double b) { return a + b; });
}

void min_hashes(const Engine& engine, u64* words, i64 size, const MixKey* keys,
                const Updates& updates) {
  const auto raise = [&](u64* into, Range span) {
    // The more that a key costs, the more slots are worth clearing to spare its repeats.
    const int bits = bits_for(std::min({2 * (span.end - span.begin), 256 * size, i64(1) << 20}));
    const std::unique_ptr<u64[]> recent(new u64[size_t(1) << bits]);
    engine.loops.min_hashes(into, size, keys, updates, span, recent.get(), bits);
  };
  share_privately(words, size, updates.length,
                  threads_for(updates.length * size / 16, engine.threads), raise,
                  [](u64 a, u64 b) { return std::max(a, b); });
}

template void sum_signs(const Engine&, u64*, const RowHashes&, const Updates&);
template void sum_signs(const Engine&, double*, const RowHashes&, const Updates&);

}  // namespace gs
