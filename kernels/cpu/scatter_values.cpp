// Adds each value's weight to its bucket of a histogram.
#include "slabs.h"
#include "values.h"

namespace gs {
namespace {

// `starts` has the first cell for each sign and exponent, which is all but a subnormal needs.
template <bool kIsGrouped>
GS_APART void add_values(u64* __restrict counts, const Histogram shape, const u32* starts,
                         int count, const u64* keys, const u64* weights, const i32* slabs) {
  const u64 per_slab = u64(shape.n_slots) << shape.precision, mask = (1u << shape.precision) - 1;
  const u32 shift = 52 - shape.precision;
  const auto add = [&](auto cell) {
    u64 cells[kBlock];
    GS_UNROLL
    for (int i = 0; i < count; ++i) {
      if constexpr (kIsGrouped) {
        prefetch(counts + (cells[i] = slabs[i] * per_slab + cell(keys[i])));
      } else {
        counts[cell(keys[i])] += weights[i];
      }
    }
    if (kIsGrouped)
      update_at(counts, cells, count, [&](u64 sum, int i) { return sum + weights[i]; });
  };
  if (has_subnormal(keys, count)) return add([&](u64 bits) { return cell_of(shape, bits); });
  add([&](u64 bits) { return starts[bits >> 52] + (bits >> shift & mask); });
}

void scatter_values(const Backend& backend, const Array<i64, 3>& counts,
                    const Array<const i32, 1>& slots, const Chunk<u64>& updates,
                    const GivenPlaces& places) {
  const Histogram shape{slots.data(), u32(counts.shape(1)),
                        trailing_zeros(counts.shape(2) | 1 << 16)};
  const auto is_kept = [&](i32 slot) { return u32(slot) < shape.n_slots; };
  require(counts.shape(2) == 1u << shape.precision && shape.n_slots <= kPages &&
              slots.size() == kPages && std::all_of(shape.slots, shape.slots + kPages, is_kept),
          "the pages do not fit");
  const WithoutGil released;
  places.require_fit(updates, counts.shape(0));
  std::vector<u32> starts(kHeads);
  for (u64 head = 0; head < kHeads; ++head) starts[head] = u32(cell_of(shape, head << 52));
  const auto add = [&](u64* into, auto... block) {
    (places.numbers ? add_values<true> : add_values<false>)(into, shape, starts.data(), block...);
  };
  share_slabs<u64>(reinterpret_cast<u64*>(counts.data()), counts.size(), updates, places,
                   backend.threads, add, std::plus<u64>());
}

const Export kScatterValues("scatter_values", scatter_values);

}  // namespace
}  // namespace gs
