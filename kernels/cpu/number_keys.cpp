// Numbers a chunk's distinct keys. Each thread numbers those of its own rows.
#include "binding.h"
#include "blocks.h"
#include "key_index.h"

namespace gs {
namespace {

struct Numbered {
  u64 key, first_row;
};

class Numbering {
 public:
  explicit Numbering(u64 salt) : index_(salt), factor_(salt | 1) { index_.restart(1 << 12); }

  // A small cache finds the common keys with no probing. Its misses then wait for memory together.
  GS_APART void number(const u64* keys, int count, i64 first, i32* __restrict out) {
    char is_hit[kBlock];
    for (int i = 0; i < count; ++i) {
      const Cached& entry = cache_[place(keys[i])];
      out[i] = i32(entry.number), is_hit[i] = (entry.key == keys[i]) & (entry.number >= 0);
    }
    u8 missed[kBlock + 8];
    const int n_missed = places_of_zeros(is_hit, count, missed);
    for (int i = 0; i < n_missed; ++i) index_.expect(keys[missed[i]]);
    for (const u8* i = missed; i < missed + n_missed; ++i) {
      const Numbered& record = index_[{keys[*i], u64(first + *i)}];
      out[*i] = i32(&record - index_.records.data());
      cache_[place(keys[*i])] = {keys[*i], out[*i]};
    }
  }

  std::vector<Numbered> take() { return std::move(index_.records); }

 private:
  struct Cached {
    u64 key = 0;
    i64 number = -1;
  };
  static constexpr int kCacheBits = 13;
  KeyIndex<Numbered> index_;
  u64 factor_;
  std::vector<Cached> cache_{1 << kCacheBits};

  // Neighbouring integers never meet.
  size_t place(u64 key) const {
    return (key + ((key >> kCacheBits) * factor_ >> (64 - kCacheBits))) % (1 << kCacheBits);
  }
};

nb::tuple number_keys(const Backend& backend, const Chunk<u64>& updates) {
  require(updates.length < 1 << 30, "too many rows");
  const Output<i32> numbers(kUnset, updates.length);
  const int threads = threads_for(updates.length, backend.threads);
  std::vector<std::vector<Numbered>> parts(threads);
  without_gil([&] {
    in_parallel(threads, [&](int part) {
      const Range span = share_of(updates.length, part, threads);
      Numbering numbering(backend.salt);
      u64 keys[kBlock];
      for (i64 first = span.begin; first < span.end; first += kBlock) {
        prefetch_block(updates.keys, first + 2 * kBlock);
        widen(updates.keys, first, block_length(first, span.end), keys);
        numbering.number(keys, block_length(first, span.end), first, numbers.data + first);
      }
      parts[part] = numbering.take();
    });
    in_parallel(threads, [&](int part) {
      i32 before = 0;
      for (int earlier = 0; earlier < part; ++earlier) before += i32(parts[earlier].size());
      const Range span = share_of(updates.length, part, threads);
      for (i32 *at = numbers.data + span.begin, *end = numbers.data + span.end; before && at < end;
           ++at)
        *at += before;
    });
  });
  const nb::object records = joined(parts).attr("reshape")(-1, 2);
  return nb::make_tuple(numbers.array, records, counted(nb::len(records)));
}

const Export kNumberKeys("number_keys", number_keys);

}  // namespace
}  // namespace gs
