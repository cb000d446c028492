// Adds keys or edges to cells of modular sums.
#include <numeric>

#include "parallel.h"
#include "primitives.h"
#include "simd/blocks.h"

namespace gs {
namespace {

constexpr int kPileBits = 11;  // Few enough piles that filling them all stays in the cache.

// Calls visit(vertex, other, weight) for both ends of each edge that is no loop.
template <class Visit>
void for_each_end(const Updates& updates, Visit visit) {
  u64 edges[kBlock], weights[kBlock];
  for (i64 first = 0; first < updates.length; first += kBlock) {
    const int count = block_length(first, updates.length);
    widen(updates.keys, first, count, edges);
    load_weights(updates, first, count, weights);
    for (int i = 0; i < count; ++i) {
      const u32 lesser = u32(edges[i] >> 32), greater = u32(edges[i]);
      if (lesser == greater) continue;
      visit(lesser, greater, i64(weights[i]));
      visit(greater, lesser, i64(weights[i]));
    }
  }
}

}  // namespace

void scatter_key_cells(const Engine& engine, u64* cells, const KeyCells& shape,
                       const Updates& updates) {
  const auto add = [&](u64* __restrict into, Range span) {
    const MixKey mix_keys[] = {shape.keys[0], shape.keys[1]};
    const KeyCells local{mix_keys, shape.levels, shape.width};
    u64 keys[kBlock], weights[kBlock];
    for (i64 first = span.begin; first < span.end; first += kBlock) {
      const int count = block_length(first, span.end);
      widen(updates.keys, first, count, keys);
      load_weights(updates, first, count, weights);
      for (int i = 0; i < count; ++i) {
        u64* cell = into + cell_of(local, keys[i]) * kCellWords;
        const Amounts<u64> amounts = key_amounts(local, keys[i], weights[i]);
        for (int w = 0; w < kCellWords; ++w) cell[w] = add_modulo(cell[w], amounts.words[w]);
      }
    }
  };
  const i64 size = i64(shape.levels) * shape.width * kCellWords;
  const int threads = threads_for(updates.length, engine.threads);
  share_privately(cells, size, updates.length,
                  int(std::clamp<i64>(updates.length / size, 1, threads)), add,
                  [](u64 a, u64 b) { return add_modulo(a, b); });
}

void add_loads(i64* loads, const Updates& updates) {
  for_each_end(updates, [&](u32 vertex, u32, i64 weight) { loads[vertex] += std::abs(weight); });
}

// Ends are dealt into piles of neighbouring vertices. A thread takes whole piles, and so cells that
// are its alone.
void scatter_edge_cells(const Engine& engine, u32* cells, const EdgeCells& shape,
                        const Updates& updates) {
  int shift = 0;
  while ((shape.vertices - 1) >> shift >= std::min<i64>(1 << kPileBits, updates.length)) ++shift;
  std::vector<i64> starts(((shape.vertices - 1) >> shift) + 3);
  for_each_end(updates, [&](u32 vertex, u32, i64) { ++starts[(vertex >> shift) + 2]; });
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  const i64 n_ends = starts.back();
  const std::unique_ptr<EdgeEnd[]> ends(new EdgeEnd[n_ends]);
  for_each_end(updates, [&](u32 vertex, u32 other, i64 weight) {
    ends[starts[(vertex >> shift) + 1]++] = {vertex, other, i32(weight)};
  });
  const int threads = threads_for(n_ends * shape.rounds, engine.threads);
  in_parallel(threads, [&](int part) {
    const auto edge_of_pile = [&](i64 at) {
      return *std::lower_bound(starts.begin(), starts.end(), at);
    };
    const Range share = share_of(n_ends, part, threads);
    const i64 begin = edge_of_pile(share.begin), end = edge_of_pile(share.end);
    engine.loops.scatter_ends(cells, shape, ends.get() + begin, end - begin);
  });
}

}  // namespace gs
