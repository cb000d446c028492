// Finds data races within one launch, whichever order the threads happened to run in.
//
// Two accesses to a byte race if they come from different threads, at least one writes, they are
// not both atomic, and no barrier lies between them. Nothing orders two blocks.
#pragma once

#include <array>
#include <unordered_map>

#include "kernel.h"

namespace emulator {

class RaceDetector {
 public:
  enum class Finding { kNone, kRace, kNeverWritten };

  Finding note(const Thread& thread, u64 block, u64 address, u32 size, Access access) {
    const Visit now{u32(block), thread.index, thread.barriers_passed, thread.warp_barriers_passed};
    Finding finding = Finding::kNone;
    // An aligned access never crosses a page.
    History* history = &pages_[address / kPage][address % kPage];
    for (History* byte = history; byte < history + size; ++byte) {
      if (access != Access::kWrite && byte->writes.empty()) finding = Finding::kNeverWritten;
      if (byte->writes.race_with(now) || (access != Access::kRead && byte->reads.race_with(now)) ||
          (access != Access::kAtomic && byte->atomics.race_with(now))) {
        return Finding::kRace;
      }
      (access == Access::kRead    ? byte->reads
       : access == Access::kWrite ? byte->writes
                                  : byte->atomics)
          .add(now);
    }
    return finding;
  }

  void clear() { pages_.clear(); }

 private:
  static constexpr u32 kNobody = ~0u, kPage = 32;

  struct Visit {
    u32 block = kNobody, thread, barriers, warp_barriers;

    bool same_thread(const Visit& other) const {
      return block == other.block && thread == other.thread;
    }

    bool races_with(const Visit& later) const {
      if (block == kNobody || same_thread(later)) return false;
      if (block != later.block) return true;
      const bool same_warp = thread / kWarpSize == later.thread / kWarpSize;
      return barriers == later.barriers && !(same_warp && warp_barriers != later.warp_barriers);
    }
  };

  // The latest visit, and one by another thread, so that a thread cannot hide others behind its
  // own.
  struct Visits {
    Visit latest, other;

    bool empty() const { return latest.block == kNobody; }

    bool race_with(const Visit& now) const {
      return latest.races_with(now) || other.races_with(now);
    }

    void add(const Visit& now) {
      const bool other_races_for_good = other.block != kNobody && other.block != now.block;
      if (!latest.same_thread(now) && !other_races_for_good) other = latest;
      latest = now;
    }
  };

  struct History {
    Visits reads, writes, atomics;
  };

  std::unordered_map<u64, std::array<History, kPage>> pages_;
};

}  // namespace emulator
