// A matrix of signs as a list of table look-ups.
//
// For each pass over a few features, the sums of those features under every choice of signs are
// tabulated, in tables that fit the first-level cache. A component then adds one entry from each
// table: five features at the cost of one, or three where a sign may be 0. A matrix that is mostly
// 0 tabulates only +x and -x, and lists the entries that each component needs.
#pragma once

#include "matrix.h"

namespace gs {

struct Coding {
  int base;    // The number of signs.
  int digits;  // Features to a table.
  int tables;  // Tables to a pass. After them comes one entry of 0.
};

constexpr Coding kBinary{2, 5, 16}, kTernary{3, 3, 16}, kListed{2, 1, 256};
constexpr int kTargets = 8;  // Components that are summed side by side.

struct LookupGroup {
  u32 steps;
  u32 targets[kTargets];  // n_components stands for none.
};

struct LookupPass {
  const u16* offsets;  // For each group, step and target: 8 times the number of an entry.
  const LookupGroup* groups;
  i64 n_groups;
};

struct LookupProgram {
  Coding coding;
  const LookupPass* passes;
  i64 n_components;
  double scale;
};

static constexpr int power_of(int base, int exponent) {
  int power = 1;
  for (int i = 0; i < exponent; ++i) power *= base;
  return power;
}

// Whether listing the entries that are not 0 beats handling them all.
GS_INLINE bool is_mostly_zero(const Matrix& matrix) {
  return matrix.law == Law::kSparse ||
         (matrix.law == Law::kAchlioptas && matrix.threshold < (1u << 31) / 10);
}

}  // namespace gs
