// Adds each value's weight to its bucket of a histogram.
#include "slabs.h"
#include "values.h"

namespace gs {
namespace {

GS_APART void add_values(u64* counts, const Histogram shape, int count, const u64* __restrict keys,
                         const u64* weights, const i32* slabs) {
  u32 pages[kBlock];
  u64 cells[kBlock];
  const u64 per_slab = u64(shape.n_slots) << shape.precision;
  for (int i = 0; i < count; ++i) {
    const u64 magnitude = magnitude_of(keys[i]);
    pages[i] = page_of(keys[i], magnitude);
    cells[i] = multiply32(slabs[i], per_slab) + ((magnitude & kMantissa) >> (52 - shape.precision));
  }
  for (int i = 0; i < count; ++i) cells[i] += u32(shape.slots[pages[i]]) << shape.precision;
  update_at(counts, cells, count, [&](u64 sum, int i) { return sum + weights[i]; });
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
  const auto add = [&](u64* into, auto... block) { add_values(into, shape, block...); };
  share_slabs<u64>(reinterpret_cast<u64*>(counts.data()), counts.size(), updates, places,
                   backend.threads, add, std::plus<u64>());
}

const Export kScatterValues("scatter_values", scatter_values);

}  // namespace
}  // namespace gs
