// HyperLogLog's registers: a hash's high bits pick one, and its trailing zeros may raise it.
#pragma once

#include "blocks.h"
#include "loops.h"

namespace gs {
namespace {

void scatter_max(u8* __restrict registers, u32 precision, MixKey key, const Updates& updates,
                 Range span) {
  const bool all_count = !updates.weights.data && !updates.missing.data && updates.real_weight != 0;
  const u32 shift = 64 - precision;
  alignas(Scratch) u64 hashes[kBlock];
  alignas(Scratch) double weights[kBlock];
  for (i64 first = span.begin; first < span.end; first += kBlock) {
    int count = block_length(first, span.end);
    widen(updates.keys, first, count, hashes);
    if (!all_count) {
      load_weights(updates, first, count, weights);
      int kept = 0;
      for (int i = 0; i < count; ++i) hashes[kept] = hashes[i], kept += weights[i] != 0;
      count = kept;
    }
    prefetch_block(updates.keys, first + 2 * kBlock);
    for (int i = 0; i < count; ++i) hashes[i] = mix(hashes[i], key);
    GS_UNROLL
    for (int i = 0; i < count; ++i) {
      const u32 level = level_of(hashes[i], shift);
      if (level >= registers[hashes[i] >> shift]) registers[hashes[i] >> shift] = u8(level + 1);
    }
  }
}

}  // namespace
}  // namespace gs
