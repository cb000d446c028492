// The one header that knows the differences between NVRTC and host compilers.
#pragma once

#ifdef __CUDACC__
#define GS_INLINE __device__ __forceinline__
#else
#include <cstdint>
#include <cstring>
// Static, so that the linker never trades a baseline copy of a function for an AVX-512 one.
#ifdef _MSC_VER
#define GS_INLINE static __forceinline
#else
#define GS_INLINE static inline __attribute__((always_inline))
#endif
#endif

namespace gs {

// NVRTC has no <stdint.h>, and atomicAdd wants exactly `unsigned long long`.
using i8 = signed char;
using u8 = unsigned char;
using i16 = short;
using u16 = unsigned short;
using i32 = int;
using u32 = unsigned int;
using i64 = long long;
using u64 = unsigned long long;

template <class T>
constexpr bool kIsReal = T(0.5) > 0;

template <class To, class From>
GS_INLINE To bit_cast(From from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

GS_INLINE void prefetch([[maybe_unused]] const void* address) {
#if defined(__GNUC__) && !defined(__CUDACC__)
  __builtin_prefetch(address);
#endif
}

}  // namespace gs
