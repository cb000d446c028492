// The sum and the largest of |weight|. A weight that is not finite leaves the sum not finite.
#pragma once

#include "blocks.h"
#include "loops.h"

namespace gs {
namespace {

void summarise_whole(const Updates& updates, WeightSummary& summary) {
  const u64 is_signed = updates.weights.element != Element::kU64;
  u64 weights[kBlock], low = 0, high = 0, largest = 0, any_negative = 0;
  for (i64 first = 0; first < updates.length; first += kBlock) {
    const int count = block_length(first, updates.length);
    load_weights(updates, first, count, weights);
    for (int i = 0; i < count; ++i) {
      const u64 negative = (weights[i] >> 63) & is_signed;
      const u64 size = (weights[i] ^ (0 - negative)) + negative;
      any_negative |= negative;
      low += u32(size);
      high += size >> 32;
      largest = size > largest ? size : largest;
    }
  }
  summary = {low, high, largest, 0, 0, any_negative != 0, false};
}

void summarise_real(const Updates& updates, WeightSummary& summary) {
  // A sum for each place in the block, since the compiler may not reorder a single one.
  double weights[kBlock], totals[kBlock] = {};
  u64 largest = 0, negative = 0, fractional = 0;
  for (i64 first = 0; first < updates.length; first += kBlock) {
    const int count = block_length(first, updates.length);
    load_weights(updates, first, count, weights);
    for (int i = 0; i < count; ++i) {
      const u64 size = bit_cast<u64>(weights[i]) << 1 >> 1;
      negative |= weights[i] < 0, fractional |= has_fraction(bit_cast<double>(size));
      totals[i] += bit_cast<double>(size);
      largest = size > largest ? size : largest;
    }
  }
  for (double total : totals) summary.real_total += total;
  summary.has_negative = negative, summary.has_fraction = fractional;
  summary.largest_real = bit_cast<double>(largest);
}

WeightSummary summarise(const Updates& updates) {
  WeightSummary summary{};
  (is_real(updates.weights.element) ? summarise_real : summarise_whole)(updates, summary);
  return summary;
}

}  // namespace
}  // namespace gs
