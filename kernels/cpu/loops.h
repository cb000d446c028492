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

struct Loops {
  // Adds updates `span` to `rows` of a depth x width table.
  void (*scatter_whole)(u64* table, const RowHashes&, Range rows, const Updates&, Range span);
  void (*scatter_real)(double* table, const RowHashes&, Range rows, const Updates&, Range span);
  // Fills columns `span` of a depth x keys.length array.
  void (*gather_whole)(const u64* table, const RowHashes&, const Updates&, Range span, u64* out);
  void (*gather_real)(const double* table, const RowHashes&, const Updates&, Range span, double* out);
  WeightSummary (*summarise)(const Updates&);
};

extern const Loops baseline_loops, avx2_loops, avx512_loops;

}  // namespace gs
