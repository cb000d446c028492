// Whether a run of floats is free of NaN and infinity.
#pragma once

#include "packs.h"

namespace gs {
namespace {

template <class T>
bool all_finite(const T* numbers, i64 count) {
  // x - x is 0 unless x is not finite, and then it is NaN, which every sum keeps.
  constexpr int kSums = 4, kStep = kSums * kPacked<T>;
  Pack<T> sums[kSums] = {};
  i64 done = 0;
  for (; done + kStep <= count; done += kStep) {
    GS_UNROLL
    for (int i = 0; i < kSums; ++i) {
      prefetch(numbers + done + i * kPacked<T> + 2048 / sizeof(T));
      const Pack<T> pack = load_pack<T>(numbers + done + i * kPacked<T>);
      sums[i] += pack - pack;
    }
  }
  const Pack<T> joined = sums[0] + sums[1] + sums[2] + sums[3];
  T sum = 0;
  for (int i = 0; i < kPacked<T>; ++i) sum += reinterpret_cast<const T*>(&joined)[i];
  for (; done < count; ++done) sum += numbers[done] - numbers[done];
  return sum == 0;
}

}  // namespace
}  // namespace gs
