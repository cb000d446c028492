// Raises HyperLogLog's registers.
#include "registers.h"
#include "slabs.h"

namespace gs {
namespace {

// With no key, the keys are coupons already.
template <bool kIsGrouped>
GS_APART void raise_registers(u8* __restrict registers, u32 precision, const MixKey* key, int count,
                              u64* __restrict keys, const i32* slabs) {
  const auto raise_all = [&](auto choose) {
    GS_UNROLL
    for (int i = 0; i < count; ++i) {
      const Raise raise = choose(keys[i], precision);
      u8& held = registers[(kIsGrouped ? u64(slabs[i]) << precision : 0) + raise.index];
      // Among many groups a rise is common, and a branch would mispredict.
      if (kIsGrouped || raise.rank > held) held = std::max(held, u8(raise.rank));
    }
  };
  if (!key) return raise_all([](u64 coupon, u32 bits) { return raise_by_coupon(coupon, bits); });
  const MixKey own = *key;
  for (int i = 0; i < count; ++i) keys[i] = mix(keys[i], own);
  raise_all([](u64 hash, u32 bits) { return raise_by_hash(hash, bits); });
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
    const auto raise = [&](u8* into, int count, u64* keys, const double*, const i32* slabs) {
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
                            [&](int count, u64* keys, const double*, const i32*) {
                              raise_registers<false>(into, precision, key, count, keys, nullptr);
                            });
  });
  for (const auto& copy : copies)
    std::transform(copy.begin(), copy.end(), registers, registers, higher);
}

const Export kScatterMax("scatter_max", scatter_max);

}  // namespace
}  // namespace gs
