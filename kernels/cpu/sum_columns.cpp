// Sums of weight times the key's column, and of the sizes of those products.
#include "binding.h"
#include "blocks.h"
#include "strips.h"

namespace gs {
namespace {

// `sums` is 2 x n_components. Each run is summed apart, which bounds the rounding.
void sum_runs(const Matrix& matrix, const Updates& updates, Range runs, double* sums) {
  static_assert(kRunLength == kBlock);
  u64 keys[kBlock];
  alignas(64) double weights[kBlock], entries[kStrip];
  for (i64 run = runs.begin; run < runs.end; ++run) {
    const int n_keys = block_length(run * kBlock, updates.length);
    widen(updates.keys, run * kBlock, n_keys, keys);
    load_weights(updates, run * kBlock, n_keys, weights);
    for (i64 first = 0; first < matrix.n_components; first += kStrip) {
      const int count = block_length(first, matrix.n_components);
      alignas(64) double net[kStrip] = {}, gross[kStrip] = {};
      for (int key = 0; key < n_keys; ++key) {
        entries_of(matrix, keys[key], u32(first), count, entries);
        for (int i = 0; i < count; ++i) {
          const double product = weights[key] * entries[i];
          net[i] += product, gross[i] += fabs(product);
        }
      }
      for (int i = 0; i < count; ++i) sums[first + i] += net[i];
      for (int i = 0; i < count; ++i) sums[matrix.n_components + first + i] += gross[i];
    }
  }
}

void sum_columns(const Backend& backend, const Array<double, 2>& sums, const GivenMatrix& matrix,
                 const Chunk<double>& updates) {
  require(sums.shape(0) == 2 && sums.shape(1) == matrix.n_components, "sums must be 2 x size");
  require(matrix.law <= Law::kStable, "the matrix must be of a stable law");
  const WithoutGil released;
  const i64 runs = (updates.length + kRunLength - 1) / kRunLength;
  share_privately(
      sums.data(), 2 * i64(matrix.n_components), runs,
      threads_for(updates.length * matrix.n_components / 4, backend.threads),
      [&](double* into, Range span) { sum_runs(matrix, updates, span, into); },
      [](double a, double b) { return a + b; });
}

const Export kSumColumns("sum_columns", sum_columns);

}  // namespace
}  // namespace gs
