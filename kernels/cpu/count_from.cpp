// What sampling positions in a stream takes: finding a position's row, and counting from there.
#include <numeric>

#include "parallel.h"
#include "primitives.h"
#include "simd/blocks.h"

namespace gs {

void locate(const Updates& updates, const i64* positions, i64 count, Located* out) {
  u64 weights[kBlock];
  i64 before = 0, next = 0;
  for (i64 first = 0; first < updates.length && next < count; first += kBlock) {
    const int length = block_length(first, updates.length);
    load_weights(updates, first, length, weights);
    const i64 after = before + std::accumulate(weights, weights + length, u64(0));
    for (int i = 0; i < length && next < count && positions[next] <= after; ++i) {
      before += weights[i];
      for (; next < count && positions[next] <= before; ++next) {
        const u64 key = load_whole<u64>(updates.keys, first + i);
        out[next] = {key, first + i, before - positions[next] + 1};
      }
    }
    before = after;
  }
}

void count_from(const Engine& engine, const Updates& updates, const Watched& given, i64 count,
                u64* totals) {
  const auto add = [&](u64* __restrict into, Range span) {
    const Watched watched = given;
    u64 keys[kBlock], weights[kBlock];
    int suspects[kBlock];
    for (i64 first = span.begin; first < span.end; first += kBlock) {
      const int length = block_length(first, span.end);
      widen(updates.keys, first, length, keys);
      load_weights(updates, first, length, weights);
      // Most keys are not watched. Sift those out first, with no branch to mispredict.
      int n_suspects = 0;
      for (int i = 0; i < length; ++i) {
        prefetch(updates.keys.data + (first + i + kBlock) * updates.keys.stride);
        const u32* range = watched.directory + (keys[i] * watched.multiplier >> watched.shift);
        suspects[n_suspects] = i, n_suspects += range[0] != range[1];
      }
      for (int j = 0; j < n_suspects; ++j) {
        const int i = suspects[j];
        if (const i64 stretch = stretch_of(watched, keys[i], first + i); stretch >= 0) {
          into[stretch] += weights[i];
        }
      }
    }
  };
  const int threads = threads_for(updates.length / 2, engine.threads);
  share_privately(totals, count, updates.length, threads, add, [](u64 a, u64 b) { return a + b; });
}

}  // namespace gs
