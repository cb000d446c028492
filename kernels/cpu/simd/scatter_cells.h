// Adds the ends of edges to their vertices' cells.
#pragma once

#include "blocks.h"
#include "loops.h"

namespace gs {
namespace {

// The ends are in order of vertex, so each round's cells are walked once, forwards.
void scatter_ends(u32* cells, const EdgeCells& given, const EdgeEnd* ends, i64 length) {
  const EdgeCells shape = given;
  const u64 per_vertex = shape.levels * kCellWords;
  alignas(Scratch) u64 edges[kBlock], words[kBlock], starts[kBlock];
  Amounts<u32> amounts[kBlock];
  for (i64 first = 0; first < length; first += kBlock) {
    const int count = block_length(first, length);
    for (int i = 0; i < count; ++i) {
      const EdgeEnd end = ends[first + i];
      const bool is_lesser = end.vertex < end.other;
      edges[i] = is_lesser ? u64(end.vertex) << 32 | end.other : u64(end.other) << 32 | end.vertex;
      starts[i] = end.vertex * per_vertex;
      words[i] = is_lesser ? i64(end.weight) : -i64(end.weight);
    }
    for (int i = 0; i < count; ++i) amounts[i] = edge_amounts(shape, edges[i], words[i]);
    for (u32 round = 0; round < shape.rounds; ++round) {
      const MixKey key = shape.keys[kFeistelRounds + round];
      u32* __restrict layer = cells + round * per_vertex * shape.vertices;
      for (int i = 0; i < count; ++i) words[i] = mix(edges[i], key);
      for (int i = 0; i < count; ++i) {
        words[i] = starts[i] + level_of(words[i], shape.levels - 1) * kCellWords;
        prefetch(layer + words[i]);
      }
      for (int i = 0; i < count; ++i) {
        u32* cell = layer + words[i];
        for (int w = 0; w < kCellWords; ++w) cell[w] = add_modulo(cell[w], amounts[i].words[w]);
      }
    }
  }
}

}  // namespace
}  // namespace gs
