// The threaded primitives on streams of updates.
#pragma once

#include <vector>

#include "heaviest.h"
#include "loops.h"
#include "watched.h"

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

// The `count` keys with the largest sum of |weight|, in no order. Those at or below `floor` may be
// left out.
std::vector<HeavyKey> heaviest(const Engine&, const Updates&, i64 count, double floor, u64 salt);

// Both outputs have room for every row. Returns how many were filled.
template <class Counter>
i64 sum_equal(const Updates&, u64 salt, u64* keys, Counter* weights);

template <class Counter>
void sum_signs(const Engine&, Counter* table, const RowHashes&, const Updates&);

void sum_columns(const Engine&, const Matrix&, const Updates&, double* sums);
void min_hashes(const Engine&, u64* words, i64 size, const MixKey*, const Updates&);
void scatter_max(const Engine&, u8* registers, u32 precision, MixKey, const Updates&);

// The positions ascend, and count from 1.
void locate(const Updates&, const i64* positions, i64 count, Located* out);
void count_from(const Engine&, const Updates&, const Watched&, i64 count, u64* totals);

void scatter_key_cells(const Engine&, u64* cells, const KeyCells&, const Updates&);
void scatter_edge_cells(const Engine&, u32* cells, const EdgeCells&, const Updates&);
void add_loads(i64* loads, const Updates&);

}  // namespace gs
