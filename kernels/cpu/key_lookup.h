// Finds a key among a fixed few, with no branch, by a perfect hash: the key's bucket has a factor
// that takes each of its keys to a slot of its own.
#pragma once

#include <algorithm>
#include <utility>

#include "key_index.h"
#include "mixer.h"

namespace gs {

class KeyLookup {
 public:
  // The keys are distinct.
  KeyLookup(const u64* keys, u32 count, u64 salt)
      : shift_(64 - bits_for(2 * std::max<i64>(count, 16))), draws_{salt, 0} {
    while (!place_all(keys, count)) continue;
    // No key may be found in a free slot, so that holds one that belongs elsewhere.
    for (u32 slot = 0; slot < size(); ++slot) {
      if (numbers_[slot] < count) continue;
      do keys_[slot] = draw();
      while (slot_of(keys_[slot], first_factor_, factors_.data(), shift_) == slot);
    }
    numbers_.resize(size() + kSpare, count);
  }

  // Slots from size() on stand for all other keys. With one, each add to it would wait for the
  // last.
  static constexpr u32 kSpare = 16;

  u32 size() const { return u32(keys_.size()); }

  // Of the key in that slot, or `count`.
  u32 number_at(u32 slot) const { return numbers_[slot]; }

  GS_APART void find(const u64* __restrict keys, int length, u32* __restrict slots) const {
    const u64 *known = keys_.data(), *factors = factors_.data(), first_factor = first_factor_;
    const u32 spare = size(), shift = shift_;
    GS_UNROLL
    for (int i = 0; i < length; ++i) {
      const u32 slot = slot_of(keys[i], first_factor, factors, shift);
      slots[i] = slot | -u32(known[slot] != keys[i]);
    }
    for (int i = 0; i < length; ++i) slots[i] = std::min(slots[i], spare + i % kSpare);
  }

 private:
  static constexpr int kSlotBitsPerBucket = 3;
  u32 shift_;
  MixKey draws_;
  u64 first_factor_;
  std::vector<u64> factors_, keys_;
  std::vector<u32> numbers_;

  u64 draw() { return mix(++draws_.second, draws_) | 1; }

  // Without the sum, keys that end in many zeros would have too few slots to choose from.
  static u32 hashed(u64 key, u64 first_factor, u64 factor, u32 shift) {
    return u32((key + first_factor) * factor >> shift);
  }

  static u32 slot_of(u64 key, u64 first_factor, const u64* factors, u32 shift) {
    const u32 bucket = hashed(key, first_factor, first_factor, shift + kSlotBitsPerBucket);
    return hashed(key, first_factor, factors[bucket], shift);
  }

  bool place_all(const u64* keys, u32 count) {
    const size_t slots = size_t(1) << (64 - shift_), buckets = slots >> kSlotBitsPerBucket;
    first_factor_ = draw(), factors_.assign(buckets, 1);
    keys_.assign(slots, 0), numbers_.assign(slots, count);
    std::vector<u32> last(buckets, count), before(count);  // Each bucket's keys, as a chain.
    for (u32 number = 0; number < count; ++number) {
      const u64 bucket =
          hashed(keys[number], first_factor_, first_factor_, shift_ + kSlotBitsPerBucket);
      before[number] = std::exchange(last[bucket], number);
    }
    const auto slot = [&](u32 i) {
      return slot_of(keys[i], first_factor_, factors_.data(), shift_);
    };
    for (size_t bucket = 0; bucket < buckets; ++bucket) {
      for (int tries = 0;; ++tries) {
        if (tries == 2000) return false;
        factors_[bucket] = draw();
        u32 next = last[bucket];
        for (; next < count && numbers_[slot(next)] == count; next = before[next]) {
          numbers_[slot(next)] = next, keys_[slot(next)] = keys[next];
        }
        if (next == count) break;
        for (u32 i = last[bucket]; i != next; i = before[i]) numbers_[slot(i)] = count;
      }
    }
    return true;
  }
};

}  // namespace gs
