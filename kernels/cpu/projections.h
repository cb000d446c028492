// The threaded primitives on random matrices and points. `T` is float or double.
#pragma once

#include <memory>
#include <vector>

#include "parallel.h"
#include "primitives.h"

namespace gs {

// `out` is n_keys x n_components.
template <class T>
void tile(const Engine&, const Matrix&, u64 first_key, i64 n_keys, T* out);

// The triplets' columns are contiguous, of i64, u64 and T.
template <class T>
void project_sparse(const Engine&, const Matrix&, const Triplets&, T* sums);

void hadamard_codes(const Matrix&, u64 first_key, i64 n_keys, u16* out);

template <class T>
void hadamard(const Engine&, const Matrix&, u64 first_key, const u16* codes, const Points&,
              T* sums);

// The points have contiguous rows.
template <class T>
bool all_finite(const Engine&, const Points&);

// Some columns of a Rademacher, Achlioptas or sparse matrix, and the memory of their program.
class Lookups {
 public:
  struct Pass {
    std::vector<u16> offsets;
    std::vector<LookupGroup> groups;
  };

  LookupProgram program;
  i64 n_columns, nbytes = 0;

  Lookups(const Engine&, const Matrix&, u64 first_key, i64 n_columns);
  Lookups(const Lookups&) = delete;

  template <class T>
  void add(const Engine&, const Points&, T* sums) const;

 private:
  std::vector<Pass> passes_;
  std::vector<LookupPass> views_;
};

template <class T>
const PointLoops<T>& point_loops(const Engine& engine) {
  if constexpr (sizeof(T) == sizeof(float)) {
    return engine.loops.floats;
  } else {
    return engine.loops.doubles;
  }
}

// What a column's strips count: blocks for a sparse matrix, and else components.
inline u32 n_slots(const Matrix& matrix) {
  return matrix.law == Law::kSparse ? matrix.sparsity : matrix.n_components;
}

inline std::vector<u32> block_starts(const Matrix& matrix) {
  std::vector<u32> starts(matrix.law == Law::kSparse ? matrix.sparsity + 1 : 0);
  for (u32 block = 0; block < starts.size(); ++block) starts[block] = block_start(matrix, block);
  return starts;
}

template <class Visit>
void for_each_strip(u32 slots, Visit visit) {
  for (u32 first = 0; first < slots; first += kStrip) {
    visit(first, int(std::min<u32>(kStrip, slots - first)));
  }
}

// Calls visit(component, sign) for a matrix that is mostly 0.
template <class Visit>
void for_each_nonzero(const Engine& engine, const Matrix& matrix, const std::vector<u32>& starts,
                      u64 key, Visit visit) {
  for_each_strip(n_slots(matrix), [&](u32 first, int count) {
    u32 found[kStrip + 8];
    const int n_found = engine.loops.nonzeros_of(matrix, starts.data(), key, first, count, found);
    for (int i = 0; i < n_found; ++i) visit(found[i] / 2, found[i] % 2);
  });
}

// Calls work(rows, scratch) on whole panels, with room for `n_packs` packs.
template <class Work>
void share_panels(const Engine& engine, i64 n_rows, i64 cost_per_row, i64 n_packs, Work work) {
  constexpr i64 kWidestPanel = sizeof(Scratch) / sizeof(float);
  const i64 panels = (n_rows + kWidestPanel - 1) / kWidestPanel;
  share_out(panels, threads_for(panels * cost_per_row / 2, engine.threads), [&](Range span) {
    const std::unique_ptr<Scratch[]> scratch(new Scratch[n_packs]);
    work(Range{span.begin * kWidestPanel, std::min(span.end * kWidestPanel, n_rows)},
         scratch.get());
  });
}

}  // namespace gs
