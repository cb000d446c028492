// Finds a key among a fixed few, with no branch: by cuckoo hashing, it is in one of two slots.
#pragma once

#include <algorithm>

#include "key_index.h"
#include "mixer.h"

namespace gs {

class KeyLookup {
 public:
  // The keys are distinct, and outlive this.
  KeyLookup(const u64* keys, u32 count, u64 salt)
      : keys_(keys), count_(count), shift_(64 - bits_for(4 * i64(count) + 4)) {
    for (u64 attempt = 0; count > 0; attempt += 2) {
      first_ = mix(attempt, {salt, 0}) | 1, second_ = mix(attempt + 1, {salt, 0}) | 1;
      slots_.assign(size_t(1) << (64 - shift_), kFree);
      u32 placed = 0;
      while (placed < count && place(placed)) ++placed;
      if (placed == count) break;
    }
    std::replace(slots_.begin(), slots_.end(), kFree, 0u);
  }

  // Each key's number, or `count` for one that is not among them.
  void find(const u64* __restrict keys, int length, u32* __restrict numbers) const {
    if (count_ == 0) return void(std::fill_n(numbers, length, 0));
    const u32 *slots = slots_.data(), count = count_;
    const u64 *known = keys_, first = first_, second = second_, shift = shift_;
    for (int i = 0; i < length; ++i) {
      const u64 word = scrambled(keys[i]);
      const u32 a = slots[word * first >> shift], b = slots[word * second >> shift];
      const u32 is_a = -u32(known[a] == keys[i]), is_b = -u32(known[b] == keys[i]);
      numbers[i] = (a & is_a) | (b & is_b) | (count & ~(is_a | is_b));
    }
  }

 private:
  static constexpr u32 kFree = ~0u;
  const u64* keys_;
  u32 count_;
  int shift_;
  u64 first_ = 1, second_ = 1;
  std::vector<u32> slots_;

  // Products alone fail on evenly spaced keys.
  static u64 scrambled(u64 key) { return key *= 0x9E3779B97F4A7C15, key ^ key >> 32; }

  bool place(u32 number) {
    u64 slot = scrambled(keys_[number]) * first_ >> shift_;
    for (int moves = 0; moves < 200; ++moves) {
      std::swap(number, slots_[slot]);
      if (number == kFree) return true;
      const u64 word = scrambled(keys_[number]);
      slot ^= word * first_ >> shift_ ^ word * second_ >> shift_;
    }
    return false;
  }
};

}  // namespace gs
