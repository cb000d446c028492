// Raises each word to the highest that any key's stream has in its place. A thread takes one draw,
// which is two words, over a run of keys, and then makes two atomic changes.
#include "grid.cuh"
#include "matrix.h"
#include "updates.h"

using namespace gs;

extern "C" __global__ void __launch_bounds__(256)
    min_hashes(u64* words, u32 size, u64 seed, Updates updates) {
  for (Cell cell((size + 1) / 2); cell.row * kRunLength < updates.length; cell.advance()) {
    u64 even = 0, odd = 0;
    const i64 first = cell.row * kRunLength, end = min(first + kRunLength, updates.length);
    for (i64 i = first; i < end; ++i) {
      const auto draw =
          philox<u64>(seed, u32(Law::kMinHash), stored<u64>(updates.keys, i), cell.column);
      even = max(even, draw.first), odd = max(odd, draw.second);
    }
    atomicMax(words + 2 * cell.column, even);
    if (2 * cell.column + 1 < size) atomicMax(words + 2 * cell.column + 1, odd);
  }
}
