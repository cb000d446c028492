// A hash table of a chunk's keys, in global memory, with at least two slots for each row.
//
// A slot's mark is 0 while it is free, and then names a row that has its key. So the table holds no
// keys, and no key has to be kept back to mean "free".
#pragma once

#include "heaviest.h"

namespace gs {

// An earlier row has a higher mark, and there are fewer than 2^32. The function is its own inverse.
GS_INLINE u32 flip(u64 row_or_mark) { return ~u32(row_or_mark); }

// Claims or finds the row's slot by compare-and-swap, and leaves the earliest row's mark there.
// Two rows with one key share a slot only if `is_alike(the other row)`.
template <class IsAlike>
GS_INLINE u64 slot_of(const Column& keys, i64 row, u64 salt, u32 bits, u32* marks,
                      IsAlike is_alike) {
  const u64 key = load_whole<u64>(keys, row);
  u64 slot = home_slot(key, salt, bits);
  u32 mark;
  const auto claim = [&] {  // After a look, so that a common key's rows do not queue for an atomic.
    const u32 seen = *static_cast<volatile u32*>(marks + slot);
    return seen ? seen : atomicCAS(marks + slot, 0, flip(row));
  };
  while ((mark = claim()) != 0 &&
         !(load_whole<u64>(keys, flip(mark)) == key && is_alike(flip(mark)))) {
    slot = (slot + 1) & ((1ULL << bits) - 1);
  }
  if (mark != 0 && mark < flip(row)) atomicMax(marks + slot, flip(row));
  return slot;
}

}  // namespace gs
