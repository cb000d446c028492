// Where each row of a chunk goes, among the slabs of many groups.
#pragma once

#include "portable.h"

namespace gs {

struct Places {
  const i32* numbers;  // Of each row's label. Null if there is just one slab.
  const i32* slabs;    // For each number. A row whose slab is negative is left out.
};

GS_INLINE i32 slab_of(const Places& places, i64 row) {
  return places.numbers ? places.slabs[places.numbers[row]] : 0;
}

}  // namespace gs
