// A strip of one column of a random matrix, with its components across the SIMD lanes.
#pragma once

#include "lanes.h"
#include "loops.h"

namespace gs {
namespace {

// Some draws from a column's stream.
struct Draws {
  alignas(Lanes) u64 firsts[kStrip], seconds[kStrip];
  int count;

  // Enough for `items` from item `first` on, at `per_draw` items a draw.
  Draws(const Matrix& matrix, u64 key, u32 first, int items, int per_draw)
      : count((items + per_draw - 1) / per_draw) {
    static constexpr u64 kLaneNumbers[] = {0, 1, 2, 3, 4, 5, 6, 7};
    const Matrix local = matrix;
    Lanes index = load_lanes(kLaneNumbers) + Lanes(first / per_draw);
    for (int i = 0, end = count; i < end; i += kLanes, index = index + Lanes(kLanes)) {
      const Draw<Lanes> draw = draw_of(local, key, index);
      store_lanes(firsts + i, draw.first);
      store_lanes(seconds + i, draw.second);
    }
  }
};

GS_INLINE void half_words(const Matrix& matrix, u64 key, u32 first, int count, u32* out) {
  const Draws draws(matrix, key, first, count, 4);
  u64* __restrict words = reinterpret_cast<u64*>(out);
  for (int i = 0; i < draws.count; ++i) {
    words[2 * i] = draws.firsts[i], words[2 * i + 1] = draws.seconds[i];
  }
}

// Each bit of an octet, as a byte.
GS_INLINE u64 spread(u64 octet) {
  constexpr u64 kOnes = 0x0101010101010101;
  return ((octet * kOnes & 0x8040201008040201) + 0x7F * kOnes) >> 7 & kOnes;
}

// For Rademacher's and Achlioptas's matrices. `out` has room for a strip.
void signs_of(const Matrix& matrix, u64 key, u32 first, int count, u8* __restrict out) {
  if (matrix.law == Law::kAchlioptas) {
    alignas(Lanes) u32 drawn[kStrip];
    half_words(matrix, key, first, count, drawn);
    const u32 threshold = matrix.threshold;
    for (int i = 0; i < count; ++i) out[i] = u8(achlioptas_sign(drawn[i], threshold));
    return;
  }
  alignas(Lanes) u32 drawn[kStrip / 32];
  half_words(matrix, key, first / 32, kStrip / 32, drawn);
  for (int i = 0; i < kStrip / 8; ++i) {
    const u64 bytes = spread(reinterpret_cast<const u8*>(drawn)[i]);
    memcpy(out + 8 * i, &bytes, 8);
  }
}

// For a sparse matrix, of which a strip is `count` blocks, or an Achlioptas one. Each entry that is
// not 0 comes out as its component times 2, plus its sign. Returns their number.
int nonzeros_of(const Matrix& matrix, const u32* block_starts, u64 key, u32 first, int count,
                u32* __restrict out) {
  if (matrix.law == Law::kSparse) {
    alignas(Lanes) u32 drawn[kStrip];
    half_words(matrix, key, first, count, drawn);
    const u32* starts = block_starts + first;
    for (int i = 0; i < count; ++i) {
      out[i] = 2 * starts[i] + sparse_pick(drawn[i], starts[i + 1] - starts[i]);
    }
    return count;
  }
  constexpr u64 kAllZero = 0x0101010101010101 * kZero;
  alignas(Lanes) u8 signs[kStrip + 8];
  signs_of(matrix, key, first, count, signs);
  memcpy(signs + count, &kAllZero, 8);
  int found = 0;
  for (int group = 0; group < count; group += 8) {
    if (*reinterpret_cast<const u64*>(signs + group) == kAllZero) continue;
    for (int i = group; i < group + 8; ++i) {
      out[found] = 2 * (first + i) + signs[i];
      found += signs[i] != kZero;
    }
  }
  return found;
}

// For any law but the sparse one. `out` has room for a strip.
template <class T>
void entries_of(const Matrix& matrix, u64 key, u32 first, int count, T* __restrict out) {
  const double scale = matrix.scale, p = matrix.p;
  if (matrix.law == Law::kGaussian) {
    const Draws draws(matrix, key, first, count, 2);
    alignas(Lanes) double radii[kStrip / 2];
    for (int i = 0; i < draws.count; ++i) radii[i] = gaussian_radius(draws.firsts[i]);
    for (int i = 0; i < draws.count; ++i) {
      out[2 * i] = T(radii[i] * gaussian_direction(draws.seconds[i], 0) * scale);
      out[2 * i + 1] = T(radii[i] * gaussian_direction(draws.seconds[i], 1) * scale);
    }
  } else if (matrix.law == Law::kCauchy) {
    const Draws draws(matrix, key, first, count, 2);
    for (int i = 0; i < draws.count; ++i) {
      out[2 * i] = T(cauchy(draws.firsts[i]) * scale);
      out[2 * i + 1] = T(cauchy(draws.seconds[i]) * scale);
    }
  } else if (matrix.law == Law::kStable) {
    const Draws draws(matrix, key, first, count, 1);
    for (int i = 0; i < count; ++i) {
      out[i] = T(stable(draws.firsts[i], draws.seconds[i], p) * scale);
    }
  } else if (matrix.law == Law::kHadamard) {
    const u32 code = hadamard_code(matrix, key);
    const u64 *rows = matrix.hadamard_rows + first, column = hadamard_column(matrix, key, code);
    for (int i = 0; i < count; ++i) out[i] = T(signed_by(scale, code ^ parity(rows[i] & column)));
  } else {
    alignas(Lanes) u8 signs[kStrip];
    signs_of(matrix, key, first, count, signs);
    const T size = T(scale);
    for (int i = 0; i < count; ++i) out[i] = T((signs[i] == kPlus) - (signs[i] == kMinus)) * size;
  }
}

}  // namespace
}  // namespace gs
