// Runs one launch: the blocks in turn, and each block's threads from one wait to the next. The
// turns are drawn afresh for each launch, as on a card no two runs take their atomics in one order.
#pragma once

#include <random>
#include <stdexcept>
#include <vector>

#include "kernel.h"
#include "memory.h"

namespace emulator {

using Chance = std::minstd_rand;

struct Launch {
  const Kernel* kernel;
  int device;
  Dim grid, block;
  u32 shared_bytes;  // Static and dynamic.
  std::vector<char> parameters;
};

struct Fault : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Throws Fault.
void run_grid(Launch& launch, const Memory& memory, Chance& chance);

}  // namespace emulator
