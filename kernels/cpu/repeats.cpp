// Finds the rows whose key has come before.
#include "binding.h"
#include "blocks.h"
#include "key_index.h"

namespace gs {
namespace {

nb::tuple repeats(const Backend& backend, const Chunk<double>& updates) {
  struct Seen {
    u64 key;
    i64 row;
  };
  const Output<u8> is_repeat(updates.length);
  const Output<u32> n_firsts(1);
  without_gil([&] {
    KeyIndex<Seen> seen(backend.salt);
    seen.restart(std::min<i64>(4 * updates.length, 1 << 16));
    u64 keys[kBlock];
    for (i64 first = 0; first < updates.length; first += kBlock) {
      const int length = block_length(first, updates.length);
      widen(updates.keys, first, length, keys);
      for (int i = 0; i < length; ++i) seen.expect(keys[i]);
      for (i64 row = first; row < first + length; ++row) {
        is_repeat.data[row] =
            is_missing(updates.missing, row) || seen[{keys[row - first], row}].row != row;
      }
    }
    *n_firsts.data = seen.records.size();
  });
  return nb::make_tuple(is_repeat.array.attr("view")("?"), n_firsts.array);
}

const Export kRepeats("repeats", repeats);

}  // namespace
}  // namespace gs
