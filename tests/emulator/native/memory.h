// Device and pinned memory: host memory whose bounds and owner are remembered.
#pragma once

#include <sys/mman.h>

#include <cstdlib>
#include <cstring>
#include <map>

#include "kernel.h"

namespace emulator {

constexpr u64 kDeviceBytes = 1ULL << 30;

struct Allocation {
  enum Kind { kPinned = 1, kDevice = 2 };  // As in cudaMemoryType.
  u64 size;
  Kind kind;
  int device;
  bool is_mapped = false;
};

class Memory {
 public:
  // Null if there is no room. New memory is junk, as on hardware; for a dry run it is not touched.
  void* allocate(Allocation allocation, bool is_dry) {
    void* start = nullptr;
    allocation.is_mapped = is_dry;
    if (is_dry) {
      start = mmap(nullptr, allocation.size + 1, PROT_READ | PROT_WRITE,
                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
      if (start == MAP_FAILED) return nullptr;
    } else {
      if (allocation.size > kDeviceBytes || posix_memalign(&start, 512, allocation.size + 1))
        return nullptr;
      std::memset(start, 0xCD, allocation.size);
    }
    allocations_[u64(start)] = allocation;
    return start;
  }

  void release(void* start) {
    if (const auto freed = allocations_.extract(u64(start))) {
      freed.mapped().is_mapped ? void(munmap(start, freed.mapped().size + 1)) : std::free(start);
    }
  }

  // The allocation that holds all of these bytes, or null.
  const Allocation* find(u64 address, u64 size = 1) const {
    auto after = allocations_.upper_bound(address);
    if (after == allocations_.begin()) return nullptr;
    const auto& [start, allocation] = *--after;
    return address - start + size <= allocation.size ? &allocation : nullptr;
  }

 private:
  std::map<u64, Allocation> allocations_;
};

}  // namespace emulator
