// A seeded permutation of 64-bit words, for where Philox would cost too much.
// `mix` in gpusketch/randomness.py is the specification.
#pragma once

#include "portable.h"

namespace gs {

struct MixKey {
  u64 first, second;
};

GS_INLINE u64 mix(u64 word, MixKey key) {
  word = (word ^ key.first) * 0x9E3779B97F4A7C15;
  word = ((word ^ word >> 32) + key.second) * 0xBF58476D1CE4E5B9;
  word = (word ^ word >> 29) * 0x94D049BB133111EB;
  return word ^ word >> 32;
}

// n with probability 2^-(n + 1), but at most `last`.
GS_INLINE u32 level_of(u64 word, u32 last) { return trailing_zeros(word | 1ULL << last); }

}  // namespace gs
