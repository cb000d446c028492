// Threads that live for one call. Unlike a pool or OpenMP, they leave nothing for fork() to break.
#pragma once

#include <algorithm>
#include <exception>
#include <thread>
#include <vector>

#include "loops.h"

namespace gs {

// Starting a thread costs about as much as this many keys.
constexpr i64 kLeastKeysPerThread = 1 << 15;

inline int threads_for(i64 keys, int threads) {
  return int(std::clamp<i64>(keys / kLeastKeysPerThread, 1, threads));
}

inline Range share_of(i64 length, int part, int parts) {
  return {length * part / parts, length * (part + 1) / parts};
}

// Runs work(0) to work(parts - 1), which must not throw. A part whose thread cannot start runs
// on the caller's.
template <class Work>
void in_parallel(int parts, const Work& work) {
  std::vector<std::thread> helpers;
  int started = 1;
  try {
    helpers.reserve(parts - 1);
    for (; started < parts; ++started) helpers.emplace_back(work, started);
  } catch (const std::exception&) {
  }
  work(0);
  for (int part = started; part < parts; ++part) work(part);
  for (std::thread& helper : helpers) helper.join();
}

}  // namespace gs
