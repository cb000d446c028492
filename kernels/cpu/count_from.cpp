// What sampling positions in a stream takes: finding a position's row, and counting from there.
#include <numeric>

#include "parallel.h"
#include "primitives.h"
#include "simd/blocks.h"

namespace gs {

void locate(const Updates& updates, const i64* positions, i64 count, Located* out) {
  if (!updates.weights.data && !updates.missing.data) {
    for (i64 i = 0; i < count; ++i) {
      const i64 row = std::clamp<i64>((positions[i] - 1) / std::max<i64>(updates.whole_weight, 1),
                                      0, updates.length - 1);
      out[i] = {load_whole<u64>(updates.keys, row), row,
                (row + 1) * updates.whole_weight - positions[i] + 1};
    }
    return;
  }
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

namespace {

struct Recent {
  u64 code = 0;
  i64 last_row = -1;
  u64* total = nullptr;
};

}  // namespace

void count_from(const Engine& engine, const Updates& updates, const Watched& given, i64 count,
                u64* totals) {
  // A bit for each half of a bucket, which fits a nearer cache than the directory does.
  const u32 shift = given.shift - 1;
  std::vector<u64> bits((u64(1) << (64 - shift)) / 64 + 1);
  for (i64 i = 0; i < count; ++i)
    bits[given.codes[i] >> shift >> 6] |= 1ULL << (given.codes[i] >> shift & 63);
  const auto add = [&, shift, filter = bits.data()](u64* __restrict into, Range span) {
    const Watched watched = given;
    u64 keys[kBlock], weights[kBlock];
    int suspects[kBlock];
    std::vector<Recent> recents(count);
    for (i64 first = span.begin; first < span.end; first += kBlock) {
      const int length = block_length(first, span.end);
      widen(updates.keys, first, length, keys);
      load_weights(updates, first, length, weights);
      prefetch_block(updates.keys, first + 2 * kBlock);
      // Most keys are not watched. Sift those out first, with no branch to mispredict.
      int n_suspects = 0;
      for (int i = 0; i < length; ++i) {
        const u64 bit = keys[i] * watched.multiplier >> shift;
        suspects[n_suspects] = i, n_suspects += filter[bit / 64] >> bit % 64 & 1;
      }
      for (int j = 0; j < n_suspects; ++j) {
        const int i = suspects[j];
        const u64 code = keys[i] * watched.multiplier;
        // Rows come in order, so the stretch that this bucket last found is usually still right.
        Recent& recent = recents[watched.directory[code >> watched.shift]];
        if (recent.code != code || first + i > recent.last_row) {
          const i64 stretch = stretch_of(watched, keys[i], first + i);
          if (stretch < 0) continue;
          const bool has_next = stretch + 1 < count && watched.codes[stretch + 1] == code;
          recent = {code, has_next ? watched.last_rows[stretch + 1] : span.end, into + stretch};
        }
        *recent.total += weights[i];
      }
    }
  };
  const int threads = threads_for(updates.length / 2, engine.threads);
  share_privately(totals, count, updates.length, threads, add, [](u64 a, u64 b) { return a + b; });
}

}  // namespace gs
