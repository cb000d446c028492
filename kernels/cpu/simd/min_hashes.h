// Raises each word to the highest that any key's stream has in its place.
#pragma once

#include "blocks.h"
#include "tile.h"

namespace gs {
namespace {

void min_hashes(u64* words, i64 size, u64 seed, const Updates& updates, Range span) {
  const Matrix stream{seed, nullptr, 0, 0, Law::kMinHash, 0, 0, 0, 0};
  for (i64 first = 0; first < size; first += kStrip) {
    const int count = block_length(first, size);
    alignas(Scratch) u64 even[kStrip / 2] = {}, odd[kStrip / 2] = {};
    for (i64 row = span.begin; row < span.end; ++row) {
      const Draws draws(stream, load_whole<u64>(updates.keys, row), u32(first), count, 2);
      for (int i = 0; i < draws.count; ++i) {
        even[i] = draws.firsts[i] > even[i] ? draws.firsts[i] : even[i];
        odd[i] = draws.seconds[i] > odd[i] ? draws.seconds[i] : odd[i];
      }
    }
    for (int i = 0; i < count; ++i) {
      const u64 word = (i % 2 ? odd : even)[i / 2];
      if (word > words[first + i]) words[first + i] = word;
    }
  }
}

}  // namespace
}  // namespace gs
