// out[i] = keys[rows[i]], or keys[i] where `rows` is null, for items of any size and stride.
// A thread takes an item, so there are no atomics.
#include "grid.cuh"
#include "updates.h"

using namespace gs;

extern "C" __global__ void __launch_bounds__(256)
    keys_at(Column keys, const i64* rows, i64 count, i64 item_size, char* out) {
  for (i64 i = first_index(); i < count; i += grid_stride()) {
    const char* item = keys.data + (rows ? rows[i] : i) * keys.stride;
    for (i64 byte = 0; byte < item_size; ++byte) out[i * item_size + byte] = item[byte];
  }
}
