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

// Runs work(0) to work(parts - 1), and then throws what any of them threw. A part whose thread
// cannot start runs on the caller's.
template <class Work>
void in_parallel(int parts, const Work& work) {
  if (parts == 1) return work(0);
  std::vector<std::exception_ptr> failures(parts);
  const auto guarded = [&](int part) {
    try {
      work(part);
    } catch (...) {
      failures[part] = std::current_exception();
    }
  };
  std::vector<std::thread> helpers;
  helpers.reserve(parts - 1);
  int started = 1;
  try {
    for (; started < parts; ++started) helpers.emplace_back(guarded, started);
  } catch (const std::exception&) {
  }
  guarded(0);
  for (int part = started; part < parts; ++part) guarded(part);
  for (std::thread& helper : helpers) helper.join();
  for (const auto& failure : failures) {
    if (failure) std::rethrow_exception(failure);
  }
}

// Runs work(span) on spans that are not empty, and together cover 0 to `length`.
template <class Work>
void share_out(i64 length, int threads, const Work& work) {
  const int parts = int(std::min<i64>(threads, length));
  if (parts > 0) in_parallel(parts, [&](int part) { work(share_of(length, part, parts)); });
}

}  // namespace gs
