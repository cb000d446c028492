// Device and pinned memory: host memory whose bounds and owner are remembered.
#pragma once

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
};

class Memory {
 public:
  // Null if there is no room. New memory is junk, as on hardware.
  void* allocate(Allocation allocation) {
    void* start = nullptr;
    if (allocation.size > kDeviceBytes || posix_memalign(&start, 512, allocation.size + 1)) {
      return nullptr;
    }
    std::memset(start, 0xCD, allocation.size);
    allocations_[u64(start)] = allocation;
    return start;
  }

  void release(void* start) {
    if (allocations_.erase(u64(start))) std::free(start);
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
