// Sums |weight| by key and keeps the heaviest. Where keys at or below a floor may be left out, a
// first pass sums by bucket, and the keys of light buckets never reach a hash table.
#include "binding.h"
#include "blocks.h"
#include "key_index.h"

namespace gs {
namespace {

constexpr u32 kFull = 255;  // A bucket's weight, in units of which this many make the floor.

// Calls visit(count, first, places, keys, sizes) for each block's rows that are not missing.
template <class Visit>
void for_each_block(const Updates& updates, Range span, Visit visit) {
  u64 keys[kBlock];
  double sizes[kBlock];
  u8 places[kBlock];
  for (i64 first = span.begin; first < span.end; first += kBlock) {
    const int count = load_present(updates, first, span.end, keys, sizes, places);
    for (int i = 0; i < count; ++i) sizes[i] = fabs(sizes[i]);
    visit(count, first, places, keys, sizes);
  }
}

struct Sieve {
  u64 multiplier;
  int shift;
  std::vector<u8> buckets;

  Sieve(const Updates& updates, int threads, i64 count, double floor, u64 salt)
      : multiplier(salt | 1),
        shift(floor > 0 ? 64 - bits_for(32 * count - 32) : 63),
        buckets(size_t(1) << (64 - shift), floor > 0 ? 0 : kFull) {
    if (!(floor > 0)) return;
    const auto add = [&, multiplier = multiplier, shift = shift](u8* __restrict into, Range span) {
      for_each_block(
          updates, span, [=](int length, i64, const u8*, const u64* keys, const double* sizes) {
            i32 units[kBlock];  // Rounded up, so that no key is taken for lighter than it is.
            for (int i = 0; i < length; ++i)
              units[i] = i32(std::min(sizes[i] * (kFull / floor), 1.0 * kFull)) + 1;
            u32 homes[kBlock];
            for (int i = 0; i < length; ++i) homes[i] = u32(keys[i] * multiplier >> shift);
            update_at(into, homes, length, [&](u8 bucket, int i) {
              return u8(std::min<u32>(bucket + units[i], kFull));
            });
          });
    };
    share_privately(buckets.data(), buckets.size(), updates.length, threads, add,
                    [](u8 a, u8 b) { return u8(std::min<u32>(a + b, kFull)); });
  }
};

std::vector<HeavyKey> find_heaviest(const Backend& backend, const Updates& updates, i64 count,
                                    double floor) {
  const u64 salt = backend.salt;
  const int parts = threads_for(updates.length, backend.threads);
  const Sieve sieve(updates, parts, count, floor > 1e-300 ? floor : 0, salt);
  std::vector<KeyIndex<HeavyKey>> totals(parts, KeyIndex<HeavyKey>(salt));
  in_parallel(parts, [&](int part) {
    KeyIndex<HeavyKey> mine(salt);
    mine.restart(std::min<i64>(4 * updates.length, 1 << 16));
    const auto add = [&, buckets = sieve.buckets.data(), multiplier = sieve.multiplier,
                      shift = sieve.shift](int length, i64 first, const u8* places, const u64* keys,
                                           const double* sizes) {
      int passed[kBlock], n_passed = 0;
      for (int i = 0; i < length; ++i) {
        passed[n_passed] = i, n_passed += buckets[keys[i] * multiplier >> shift] == kFull;
      }
      for (const int* i = passed; i < passed + n_passed; ++i) {
        if (sizes[*i] > 0) mine[{keys[*i], 0, first + places[*i]}].total += sizes[*i];
      }
    };
    for_each_block(updates, share_of(updates.length, part, parts), add);
    totals[part] = std::move(mine);
  });
  for (int part = 1; part < parts; ++part) {
    for (const HeavyKey& key : totals[part].records) {
      totals[0][{key.key, 0, key.first_row}].total += key.total;
    }
  }
  std::vector<HeavyKey> keys = std::move(totals[0].records);
  if (i64(keys.size()) > count) {
    std::nth_element(keys.begin(), keys.begin() + count - 1, keys.end(), [](auto& a, auto& b) {
      return rank_of(a.total, a.first_row) > rank_of(b.total, b.first_row);
    });
    keys.resize(count);
  }
  return keys;
}

nb::object heaviest(const Backend& backend, const Chunk<double>& updates, i64 count, double floor) {
  require(count > 0 && updates.length <= i64(kLastRow) + 1, "too few keys or too many rows");
  const std::vector<HeavyKey> keys =
      without_gil([&] { return find_heaviest(backend, updates, count, floor); });
  const Output<u64> out(keys.size(), sizeof(HeavyKey) / sizeof(u64));
  std::copy(keys.begin(), keys.end(), reinterpret_cast<HeavyKey*>(out.data));
  return out.array;
}

const Export kHeaviest("heaviest", heaviest);

}  // namespace
}  // namespace gs
