// Shares scatter_signed and gather_signed among threads, with no atomics.
#include "parallel.h"
#include "primitives.h"

namespace gs {

template <class Counter>
void scatter_signed(const Engine& engine, Counter* table, const RowHashes& hashes,
                    const Updates& updates) {
  const auto scatter = [&](Counter* into, Range rows, Range span) {
    if constexpr (kIsReal<Counter>) {
      engine.loops.scatter_real(into, hashes, rows, updates, span);
    } else {
      engine.loops.scatter_whole(into, hashes, rows, updates, span);
    }
  };
  const i64 cells = i64(hashes.depth) * hashes.width;
  const int threads = threads_for(updates.length, engine.threads);
  const int by_rows = std::min<int>(threads, hashes.depth);
  // A private table repays its clearing and adding up only with a few keys for each counter.
  const int by_keys = int(std::min<i64>(threads, updates.length / (2 * i64(hashes.width))));

  if (by_keys > 1 && by_keys >= by_rows) {
    share_privately(
        table, cells, updates.length, by_keys,
        [&](Counter* into, Range span) { scatter(into, {0, hashes.depth}, span); },
        [](Counter a, Counter b) { return a + b; });
  } else {
    share_out(hashes.depth, by_rows,
              [&](Range rows) { scatter(table, rows, {0, updates.length}); });
  }
}

template <class Counter>
void gather_signed(const Engine& engine, const Counter* table, const RowHashes& hashes,
                   const Updates& updates, Counter* out) {
  share_out(updates.length, threads_for(updates.length, engine.threads), [&](Range span) {
    if constexpr (kIsReal<Counter>) {
      engine.loops.gather_real(table, hashes, updates, span, out);
    } else {
      engine.loops.gather_whole(table, hashes, updates, span, out);
    }
  });
}

template void scatter_signed(const Engine&, u64*, const RowHashes&, const Updates&);
template void scatter_signed(const Engine&, double*, const RowHashes&, const Updates&);
template void gather_signed(const Engine&, const u64*, const RowHashes&, const Updates&, u64*);
template void gather_signed(const Engine&, const double*, const RowHashes&, const Updates&,
                            double*);

}  // namespace gs
