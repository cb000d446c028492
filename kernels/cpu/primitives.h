// The threaded primitives on streams of updates.
#pragma once

#include <vector>

#include "heaviest.h"
#include "loops.h"

namespace gs {

struct Engine {
  const Loops& loops;
  int threads;
};

// `Counter` is u64 or double.
template <class Counter>
void scatter_signed(const Engine&, Counter* table, const RowHashes&, const Updates&);

template <class Counter>
void gather_signed(const Engine&, const Counter* table, const RowHashes&, const Updates&,
                   Counter* out);

// False if a key lies outside the data.
template <class Offset>
bool hash_text(const Engine&, const Text<Offset>&, i64 count, u64* out);

// The `count` keys with the largest sum of |weight|, in no order.
std::vector<HeavyKey> heaviest(const Engine&, const Updates&, i64 count, u64 salt);

}  // namespace gs
