// `Pack<T>`: as many floats or doubles as a register of this instruction set holds.
#pragma once

#include <utility>

#include "portable.h"

namespace gs {

#if defined(__AVX512F__)
constexpr int kPackBytes = 64;
#elif defined(__AVX2__)
constexpr int kPackBytes = 32;
#else
constexpr int kPackBytes = 16;
#endif

template <class T>
struct PackOf {
#ifdef __GNUC__
  typedef T Type __attribute__((vector_size(kPackBytes)));
#else
  using Type = T;
#endif
};

template <class T>
using Pack = typename PackOf<T>::Type;

template <class T>
constexpr int kPacked = sizeof(Pack<T>) / sizeof(T);

template <class T>
GS_INLINE Pack<T> load_pack(const void* from) {
  Pack<T> pack;
  memcpy(&pack, from, sizeof pack);
  return pack;
}

#ifdef __GNUC__
// Alternates the items of a and b, from item `kFrom` of each.
template <class T, int kFrom, int... kItem>
GS_INLINE Pack<T> zip(Pack<T> a, Pack<T> b, std::integer_sequence<int, kItem...>) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, (kFrom + kItem / 2 + kItem % 2 * kPacked<T>)...);
#else
  using Indices = decltype(a < b);
  return __builtin_shuffle(a, b, Indices{(kFrom + kItem / 2 + kItem % 2 * kPacked<T>)...});
#endif
}
#endif

// Of a square of kPacked packs. A perfect shuffle, done log2(kPacked) times, transposes.
template <class T>
GS_INLINE void transpose([[maybe_unused]] Pack<T>* square) {
#ifdef __GNUC__
  constexpr int kHalf = kPacked<T> / 2;
  constexpr auto kItems = std::make_integer_sequence<int, kPacked<T>>();
  GS_UNROLL
  for (int done = 1; done < kPacked<T>; done *= 2) {
    Pack<T> next[kPacked<T>];
    GS_UNROLL
    for (int i = 0; i < kHalf; ++i) {
      next[2 * i] = zip<T, 0>(square[i], square[i + kHalf], kItems);
      next[2 * i + 1] = zip<T, kHalf>(square[i], square[i + kHalf], kItems);
    }
    GS_UNROLL
    for (int i = 0; i < kPacked<T>; ++i) square[i] = next[i];
  }
#endif
}

}  // namespace gs
