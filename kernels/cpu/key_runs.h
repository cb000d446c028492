// One draw from each of a run of neighbouring columns, with the keys across the SIMD lanes.
#pragma once

#include "strips.h"

namespace gs {

constexpr int kKeyRun = 256;

struct RunDraws {
  alignas(Lanes) u64 words[2][kKeyRun];

  RunDraws(const Matrix matrix, u64 first_key, int count, u32 index) {
    Lanes keys = lane_numbers() + Lanes(first_key);
    for (int i = 0; i < count; i += kLanes, keys = keys + Lanes(kLanes)) {
      const Draw<Lanes> draw = philox(matrix.seed, u32(matrix.law), keys, Lanes(index));
      store_lanes(words[0] + i, draw.first), store_lanes(words[1] + i, draw.second);
    }
  }

  u32 half_word(int which, int key) const { return u32(words[which / 2][key] >> which % 2 * 32); }
};

// A sparse matrix's entries from one draw: for each of up to four blocks and each key, the
// component times 2, plus the sign.
struct RunEntries {
  alignas(Lanes) u32 codes[4][kKeyRun];
  int n_blocks;

  RunEntries(const Matrix& matrix, const std::vector<u32>& starts, u64 first_key, int count,
             u32 index)
      : n_blocks(std::min(4u, matrix.sparsity - 4 * index)) {
    const RunDraws draws(matrix, first_key, count, index);
    for (int block = 0; block < n_blocks; ++block) {
      const u32 start = starts[4 * index + block], size = starts[4 * index + block + 1] - start;
      for (int i = 0; i < count; ++i)
        codes[block][i] = 2 * start + sparse_pick(draws.half_word(block, i), size);
    }
  }
};

template <class Visit>
GS_INLINE void for_each_run(Range columns, Visit visit) {
  for (i64 first = columns.begin; first < columns.end; first += kKeyRun)
    visit(first, int(std::min<i64>(kKeyRun, columns.end - first)));
}

}  // namespace gs
