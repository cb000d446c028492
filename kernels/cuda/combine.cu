// Merges one state into another. A thread takes a cell, so there are no atomics.
#include "cells.h"
#include "grid.cuh"
#include "updates.h"

using namespace gs;

extern "C" __global__ void __launch_bounds__(256)
    combine_whole(u64* target, Column source, i64 cells, i64 factor) {
  for (i64 i = first_index(); i < cells; i += grid_stride()) {
    target[i] += u64(factor) * stored<u64>(source, i);
  }
}

extern "C" __global__ void __launch_bounds__(256)
    combine_real(double* target, Column source, i64 cells, double factor) {
  for (i64 i = first_index(); i < cells; i += grid_stride()) {
    target[i] += factor * load_real(source, i);
  }
}

template <class Word>
GS_INLINE void keep_highest(Word* target, const Word* source, i64 cells) {
  for (i64 i = first_index(); i < cells; i += grid_stride()) {
    if (source[i] > target[i]) target[i] = source[i];
  }
}

extern "C" __global__ void __launch_bounds__(256)
    keep_highest_uint8(u8* target, const u8* source, i64 cells) {
  keep_highest(target, source, cells);
}

extern "C" __global__ void __launch_bounds__(256)
    keep_highest_uint64(u64* target, const u64* source, i64 cells) {
  keep_highest(target, source, cells);
}

template <class Word>
GS_INLINE void combine_modulo(Word* target, const Word* source, i64 cells, i64 sign) {
  for (i64 i = first_index(); i < cells; i += grid_stride()) {
    const Word amount = source[i] % kModulus<Word>;
    target[i] =
        add_modulo<Word>(target[i] % kModulus<Word>, sign > 0 ? amount : kModulus<Word> - amount);
  }
}

extern "C" __global__ void __launch_bounds__(256)
    combine_modulo_uint32(u32* target, const u32* source, i64 cells, i64 sign) {
  combine_modulo(target, source, cells, sign);
}

extern "C" __global__ void __launch_bounds__(256)
    combine_modulo_uint64(u64* target, const u64* source, i64 cells, i64 sign) {
  combine_modulo(target, source, cells, sign);
}
