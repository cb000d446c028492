// Sums of weight times the key's column, and of the sizes of those products, in 2 x n_components.
// A thread takes one component over a run of keys, and then makes two atomic adds. Entries are made
// in registers: each is used once, so a stored tile would only add traffic.
#include "grid.cuh"
#include "matrix.h"
#include "updates.h"

using namespace gs;

extern "C" __global__ void __launch_bounds__(256, 2)
    sum_columns(double* sums, Matrix matrix, Updates updates) {
  for (Cell cell(matrix.n_components); cell.row * kRunLength < updates.length; cell.advance()) {
    double net = 0, gross = 0;
    const i64 first = cell.row * kRunLength, end = min(first + kRunLength, updates.length);
    for (i64 i = first; i < end; ++i) {
      const double entry = stable_entry(matrix, stored<u64>(updates.keys, i), cell.column);
      const double product = weight_of<double>(updates, i) * (entry * matrix.scale);
      net += product, gross += fabs(product);
    }
    atomicAdd(sums + cell.column, net);
    atomicAdd(sums + matrix.n_components + cell.column, gross);
  }
}
