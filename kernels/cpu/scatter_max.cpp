// Raises HyperLogLog's registers.
#include "registers.h"
#include "slabs.h"

namespace gs {
namespace {

// Among many groups a rise is common, and a branch would mispredict.
template <bool kIsGrouped, class Choose>
GS_INLINE void raise_all(u8* __restrict registers, u32 precision, int count, const u64* words,
                         const i32* slabs, Choose choose) {
  u64 places[kBlock];
  u8 ranks[kBlock];
  GS_UNROLL
  for (int i = 0; i < count; ++i) {
    const Raise raise = choose(words[i], precision);
    if constexpr (kIsGrouped) {
      places[i] = (u64(slabs[i]) << precision) + raise.index, ranks[i] = u8(raise.rank);
      prefetch(registers + places[i]);
    } else if (raise.rank > registers[raise.index]) {
      registers[raise.index] = u8(raise.rank);
    }
  }
  for (int i = 0; kIsGrouped && i < count; ++i) {
    const int rise = ranks[i] - registers[places[i]];
    registers[places[i]] = u8(ranks[i] - (rise & rise >> 31));
  }
}

// With no key, the keys are coupons already.
template <bool kIsGrouped>
GS_APART void raise_registers(u8* registers, u32 precision, const MixKey* key, int count,
                              const u64* keys, const i32* slabs) {
  if (!key)
    return raise_all<kIsGrouped>(
        registers, precision, count, keys, slabs,
        [](u64 coupon, u32 bits) { return raise_by_coupon(coupon, bits); });
  u64 hashes[kBlock];
  const MixKey own = *key;
  for (int i = 0; i < count; ++i) hashes[i] = mix(keys[i], own);
  raise_all<kIsGrouped>(registers, precision, count, hashes, slabs,
                        [](u64 hash, u32 bits) { return raise_by_hash(hash, bits); });
}

void scatter_max(const Backend& backend, const Array<u8, 2>& state, const MixKeys& mix_keys,
                 const Chunk<double>& updates, const GivenPlaces& places) {
  const u32 precision = trailing_zeros(state.shape(1) | 1 << 30);
  require(precision > 0 && state.shape(1) == size_t(1) << precision, "not a power of two");
  const MixKey* key = mix_keys.size() ? at_least(1, mix_keys) : nullptr;
  u8* registers = state.data();
  const WithoutGil released;
  places.require_fit(updates, state.shape(0));
  const auto higher = [](u8 a, u8 b) { return std::max(a, b); };
  if (places.numbers) {
    const auto raise = [&](u8* into, int count, const u64* keys, const double*, const i32* slabs) {
      raise_registers<true>(into, precision, key, count, keys, slabs);
    };
    return share_slabs<double>(registers, state.size(), updates, places, backend.threads, raise,
                               higher);
  }
  const int threads = threads_for(updates.length / 4, backend.threads);
  // Copies and not zeros: raising a register is a branch that mispredicts.
  std::vector<std::vector<u8>> copies(threads - 1);
  for (auto& copy : copies) copy.assign(registers, registers + state.size());
  in_parallel(threads, [&](int part) {
    u8* into = part ? copies[part - 1].data() : registers;
    for_each_placed<double>(updates, {}, share_of(updates.length, part, threads), 0, 1,
                            [&](int count, const u64* keys, const double*, const i32*) {
                              raise_registers<false>(into, precision, key, count, keys, nullptr);
                            });
  });
  for (const auto& copy : copies)
    std::transform(copy.begin(), copy.end(), registers, registers, higher);
}

const Export kScatterMax("scatter_max", scatter_max);

}  // namespace
}  // namespace gs
