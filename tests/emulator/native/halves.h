// The two 16-bit floats, as floats.
#pragma once

#include <cmath>
#include <cstring>

#include "kernel.h"

namespace emulator {

inline float from_f16(u16 bits) {
  const int exponent = bits >> 10 & 31, fraction = bits & 1023;
  const float size = exponent == 31  ? (fraction ? NAN : INFINITY)
                     : exponent == 0 ? std::ldexp(float(fraction), -24)
                                     : std::ldexp(float(fraction + 1024), exponent - 25);
  return bits >> 15 ? -size : size;
}

inline float from_bf16(u16 bits) {
  const u32 wide = u32(bits) << 16;
  float number;
  std::memcpy(&number, &wide, sizeof number);
  return number;
}

}  // namespace emulator
