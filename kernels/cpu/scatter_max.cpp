// HyperLogLog's registers: a hash's high bits pick one, and its trailing zeros may raise it.
#include "binding.h"
#include "blocks.h"

namespace gs {
namespace {

void raise_registers(u8* __restrict registers, u32 precision, MixKey key, const Updates& updates,
                     Range span) {
  const bool all_count = !updates.weights.data && !updates.missing.data && updates.real_weight != 0;
  const u32 shift = 64 - precision;
  alignas(64) u64 hashes[kBlock];
  alignas(64) double weights[kBlock];
  for (i64 first = span.begin; first < span.end; first += kBlock) {
    int count = block_length(first, span.end);
    widen(updates.keys, first, count, hashes);
    if (!all_count) {
      load_weights(updates, first, count, weights);
      int kept = 0;
      for (int i = 0; i < count; ++i) hashes[kept] = hashes[i], kept += weights[i] != 0;
      count = kept;
    }
    prefetch_block(updates.keys, first + 2 * kBlock);
    for (int i = 0; i < count; ++i) hashes[i] = mix(hashes[i], key);
    GS_UNROLL
    for (int i = 0; i < count; ++i) {
      const u32 level = level_of(hashes[i], shift);
      if (level >= registers[hashes[i] >> shift]) registers[hashes[i] >> shift] = u8(level + 1);
    }
  }
}

void scatter_max(const Backend& backend, const Array<u8, 1>& state, const MixKeys& mix_keys,
                 const Chunk<double>& updates) {
  const u32 precision = trailing_zeros(state.size() | 1 << 30);
  require(precision > 0 && state.size() == size_t(1) << precision, "not a power of two");
  const MixKey key = *at_least(1, mix_keys);
  u8* registers = state.data();
  const WithoutGil released;
  const i64 size = i64(1) << precision;
  const int threads = threads_for(updates.length / 4, backend.threads);
  // Copies and not zeros: raising a register is a branch that mispredicts.
  std::vector<std::vector<u8>> copies(threads - 1);
  for (auto& copy : copies) copy.assign(registers, registers + size);
  in_parallel(threads, [&](int part) {
    raise_registers(part ? copies[part - 1].data() : registers, precision, key, updates,
                    share_of(updates.length, part, threads));
  });
  for (const auto& copy : copies) {
    std::transform(copy.begin(), copy.end(), registers, registers,
                   [](u8 a, u8 b) { return std::max(a, b); });
  }
}

const Export kScatterMax("scatter_max", scatter_max);

}  // namespace
}  // namespace gs
