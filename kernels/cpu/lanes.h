// `Lanes`: as many u64 as this instruction set holds in a register.
#pragma once

#include "portable.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace gs {

GS_INLINE u64 negated_where(u64 a, u64 low_bit) {
  return (a ^ (0 - (low_bit & 1))) + (low_bit & 1);
}

#if defined(__AVX512F__) || defined(__AVX2__)

#ifdef __AVX512F__
using Register = __m512i;
#else
using Register = __m256i;
#endif

struct Lanes {
  typedef u64 Vector __attribute__((vector_size(sizeof(Register))));
  Vector words;

  Lanes() = default;
  explicit Lanes(u64 word) : words(Vector{} + word) {}
  explicit Lanes(Vector vector) : words(vector) {}
};

GS_INLINE Lanes operator+(Lanes a, Lanes b) { return Lanes(a.words + b.words); }
GS_INLINE Lanes operator-(Lanes a, Lanes b) { return Lanes(a.words - b.words); }
GS_INLINE Lanes operator&(Lanes a, Lanes b) { return Lanes(a.words & b.words); }
GS_INLINE Lanes operator^(Lanes a, Lanes b) { return Lanes(a.words ^ b.words); }
GS_INLINE Lanes operator>>(Lanes a, int bits) { return Lanes(a.words >> bits); }
GS_INLINE Lanes operator<<(Lanes a, int bits) { return Lanes(a.words << bits); }

GS_INLINE Lanes negated_where(Lanes a, Lanes low_bit) {
  return Lanes((low_bit.words & 1) != 0 ? -a.words : a.words);
}

// Compilers do not find these two instructions by themselves.
#ifdef __AVX512F__
GS_INLINE Lanes multiply32(Lanes a, Lanes b) {
  return Lanes(Lanes::Vector(_mm512_maskz_mul_epu32(0xFF, Register(a.words), Register(b.words))));
}
GS_INLINE Lanes min32(Lanes a, Lanes b) {
  return Lanes(Lanes::Vector(_mm512_maskz_min_epu32(0xFFFF, Register(a.words), Register(b.words))));
}
#else
GS_INLINE Lanes multiply32(Lanes a, Lanes b) {
  return Lanes(Lanes::Vector(_mm256_mul_epu32(Register(a.words), Register(b.words))));
}
GS_INLINE Lanes min32(Lanes a, Lanes b) {
  return Lanes(Lanes::Vector(_mm256_min_epu32(Register(a.words), Register(b.words))));
}
#endif

#else
using Lanes = u64;
#endif

constexpr int kLanes = sizeof(Lanes) / sizeof(u64);

GS_INLINE Lanes load_lanes(const void* from) {
  Lanes lanes;
  memcpy(&lanes, from, sizeof lanes);
  return lanes;
}

GS_INLINE void store_lanes(void* to, Lanes lanes) { memcpy(to, &lanes, sizeof lanes); }

}  // namespace gs
