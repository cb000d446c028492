// The single-threaded loops that gain from SIMD, as a table for each instruction set.
#pragma once

#include "row_hash.h"
#include "updates.h"

namespace gs {

struct Range {
  i64 begin, end;
};

// Integer sizes are summed in halves, which cannot overflow within a chunk.
struct WeightSummary {
  u64 low_halves, high_halves, largest_whole;
  double real_total, largest_real;
};

// Key i is data[starts[i]] up to data[ends[i]].
template <class Offset>
struct Text {
  const u8* data;
  u64 size;
  const Offset *starts, *ends;
};

struct Loops {
  // Adds updates `span` to `rows` of a depth x width table.
  void (*scatter_whole)(u64* table, const RowHashes&, Range rows, const Updates&, Range span);
  void (*scatter_real)(double* table, const RowHashes&, Range rows, const Updates&, Range span);
  // Fills columns `span` of a depth x keys.length array.
  void (*gather_whole)(const u64* table, const RowHashes&, const Updates&, Range span, u64* out);
  void (*gather_real)(const double* table, const RowHashes&, const Updates&, Range span,
                      double* out);
  WeightSummary (*summarise)(const Updates&);
  // False if a key lies outside the data.
  bool (*hash_text32)(Text<i32>, Range span, u64* out);
  bool (*hash_text64)(Text<i64>, Range span, u64* out);
};

extern const Loops baseline_loops, avx2_loops, avx512_loops;

}  // namespace gs
