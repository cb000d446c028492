// The single-threaded loops that gain from SIMD, as a table for each instruction set.
#pragma once

#include "cells.h"
#include "lookup_program.h"
#include "points.h"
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
  bool has_negative, has_fraction;
};

// Key i is data[starts[i]] up to data[ends[i]].
template <class Offset>
struct Text {
  const u8* data;
  u64 size;
  const Offset *starts, *ends;
};

// Components of a column that are made together. A strip starts at a multiple of this.
constexpr int kStrip = 256;

// Room for one pack of any instruction set.
struct alignas(64) Scratch {
  char bytes[64];
};

struct HadamardColumns {
  u64 first_key;
  const u16* codes;
  i64 block_size;  // A power of two, and at least a run.
};

// `T` is the type of the points and of the sums, which are rows x n_components.
template <class T>
struct PointLoops {
  void (*entries_of)(const Matrix&, u64 key, u32 first, int count, T* out);
  void (*lookups)(const LookupProgram&, const Points&, Range rows, T* sums, Scratch*);
  void (*hadamard)(const Matrix&, const HadamardColumns&, const Points&, Range rows, T* sums,
                   Scratch*);
  void (*project_sparse)(const Matrix&, const u32* block_starts, const Triplets&, Range rows,
                         u32 first, int count, T* sums);
  bool (*all_finite)(const T* numbers, i64 count);
};

struct EdgeEnd {
  u32 vertex, other;
  i32 weight;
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
  void (*sum_signs_whole)(u64* table, const RowHashes&, Range groups, const Updates&);
  void (*sum_signs_real)(double* table, const RowHashes&, Range groups, const Updates&);
  void (*sum_columns)(const Matrix&, const Updates&, Range runs, double* sums);
  void (*min_hashes)(u64* words, i64 size, const MixKey*, const Updates&, Range span, u64* recent,
                     int bits);
  void (*scatter_max)(u8* registers, u32 precision, MixKey, const Updates&, Range span);
  void (*scatter_ends)(u32* cells, const EdgeCells&, const EdgeEnd*, i64 length);
  void (*signs_of)(const Matrix&, u64 key, u32 first, int count, u8* out);
  int (*nonzeros_of)(const Matrix&, const u32* block_starts, u64 key, u32 first, int count,
                     u32* out);
  PointLoops<float> floats;
  PointLoops<double> doubles;
};

extern const Loops baseline_loops, avx2_loops, avx512_loops;

}  // namespace gs
