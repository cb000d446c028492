// Those rows of a block, or its first `count` where `rows` is null, packed. A thread takes an item,
// so there are no atomics.
#include "grid.cuh"
#include "points.h"

using namespace gs;

extern "C" __global__ void __launch_bounds__(256)
    take(Points block, const i64* rows, i64 count, i64 item_size, char* out) {
  for (Cell cell(block.n_columns); cell.row < count; cell.advance()) {
    const Column row = row_of(block, rows ? rows[cell.row] : cell.row);
    const char* item = row.data + cell.column * row.stride;
    for (i64 byte = 0; byte < item_size; ++byte) out[cell.index() * item_size + byte] = item[byte];
  }
}
