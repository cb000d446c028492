// Shares scatter_max among threads.
#include "parallel.h"
#include "primitives.h"

namespace gs {

void scatter_max(const Engine& engine, u8* registers, u32 precision, MixKey key,
                 const Updates& updates) {
  const i64 size = i64(1) << precision;
  const int threads = threads_for(updates.length / 4, engine.threads);
  // Copies and not zeros: raising a register is a branch that mispredicts.
  std::vector<std::vector<u8>> copies(threads - 1);
  for (auto& copy : copies) copy.assign(registers, registers + size);
  in_parallel(threads, [&](int part) {
    engine.loops.scatter_max(part ? copies[part - 1].data() : registers, precision, key, updates,
                             share_of(updates.length, part, threads));
  });
  for (const auto& copy : copies) {
    std::transform(copy.begin(), copy.end(), registers, registers,
                   [](u8 a, u8 b) { return std::max(a, b); });
  }
}

}  // namespace gs
