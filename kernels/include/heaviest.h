// What the host and the device must agree on to pick the same heaviest keys from a chunk.
#pragma once

#include "updates.h"

namespace gs {

constexpr int kRowBits = 24;  // So a chunk has at most 2^24 rows.
constexpr u64 kLastRow = (1ULL << kRowBits) - 1;

struct HeavyKey {
  u64 key;
  double total;
  i64 first_row;
};

// Orders keys by the leading bits of their total, then by who came first. No two ranks are equal.
GS_INLINE u64 rank_of(double total, u64 first_row) {
  return (bit_cast<u64>(total) & ~kLastRow) | (kLastRow - first_row);
}

GS_INLINE double weight_size(const Updates& updates, i64 row) {
  if (is_missing(updates.missing, row)) return 0;
  const double weight = weight_of<double>(updates, row);
  return weight < 0 ? -weight : weight;
}

// Where to start probing a table of 2^bits slots. The salt is secret, so that no stream can be
// made to pile up in one place; the keys that are picked do not depend on it.
GS_INLINE u64 home_slot(u64 key, u64 salt, int bits) {
  key = (key ^ salt) * 0x9E3779B97F4A7C15ULL;
  return ((key ^ (key >> 32)) * 0xD6E8FEB86659FD93ULL) >> (64 - bits);
}

}  // namespace gs
