// The pages that a chunk's values fall in.
#include "slabs.h"
#include "values.h"

namespace gs {
namespace {

GS_APART void note_pages(u32* __restrict seen, int count, const u64* __restrict keys) {
  u64 fractions = 0, any_tiny = 0;
  for (int i = 0; i < count; ++i) {
    const u64 size = keys[i] << 1 >> 1;
    fractions |= has_fraction(bit_cast<double>(size)),
        any_tiny |= (size - (1ULL << 52)) & (0 - size);
  }
  seen[kPages] |= u32(fractions);
  if (any_tiny >> 63) {
    for (int i = 0; i < count; ++i) seen[page_of(keys[i], magnitude_of(keys[i]))] = 1;
    return;
  }
  u32 pages[kBlock];
  for (int i = 0; i < count; ++i)
    pages[i] = page_of(keys[i], keys[i] << 1 ? (keys[i] << 1 >> 1) + (52ULL << 52) : 0);
  update_at(seen, pages, count, [](u32, int) { return 1; });
}

nb::object value_pages(const Backend& backend, const Chunk<double>& updates) {
  const Output<u32> seen(kPages + 1);
  const auto note = [](u32* into, int count, const u64* keys, const double*, const i32*) {
    note_pages(into, count, keys);
  };
  without_gil([&] {
    share_slabs<double>(seen.data, kPages + 1, updates, {}, backend.threads, note,
                        std::bit_or<u32>());
  });
  return seen.array;
}

const Export kValuePages("value_pages", value_pages);

}  // namespace
}  // namespace gs
