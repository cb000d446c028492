// Shares scatter_signed and gather_signed among threads, with no atomics.
#include <memory>
#include <new>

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

  // A cache line between tables, so that threads with tiny ones do not share a line.
  const i64 gap = 64 / sizeof(Counter), pitch = cells + gap;
  std::unique_ptr<Counter[]> spare;
  if (by_keys > 1 && by_keys >= by_rows) {
    spare.reset(new (std::nothrow) Counter[(by_keys - 1) * pitch]);
  }
  if (!spare) {
    in_parallel(by_rows, [&](int part) {
      scatter(table, share_of(hashes.depth, part, by_rows), {0, updates.length});
    });
    return;
  }
  const auto private_table = [&](int part) { return spare.get() + (part - 1) * pitch + gap; };
  in_parallel(by_keys, [&](int part) {
    if (part > 0) std::fill_n(private_table(part), cells, Counter(0));
    scatter(part > 0 ? private_table(part) : table, {0, hashes.depth},
            share_of(updates.length, part, by_keys));
  });
  for (int part = 1; part < by_keys; ++part) {
    const Counter* counters = private_table(part);
    for (i64 cell = 0; cell < cells; ++cell) table[cell] += counters[cell];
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
