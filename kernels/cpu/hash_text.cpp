// Fingerprints of text keys, read in place from Arrow's or NumPy's buffers.
//
// Most of a short key's cost is in its last few bytes, where branches on the length mispredict.
// So a block's whole words are absorbed first, and its tails in a second loop that vectorises.
#include <atomic>

#include "binding.h"
#include "blocks.h"
#include "fingerprint.h"

namespace gs {
namespace {

// Key i is data[starts[i]] up to data[ends[i]].
template <class Offset>
struct Text {
  const u8* data;
  u64 size;
  const Offset *starts, *ends;
};

constexpr u64 kFinished = 8;  // In place of a tail's length: the key was an integer.

// The bytes from `at` on, of which the first `length` matter.
GS_INLINE u64 read_tail(const u8* at, u64 length, const u8* limit) {
  if (limit - at >= 8) return xxh64::read<u64>(at);
  u64 tail = 0;
  for (u64 i = 0; i < length; ++i) tail |= u64(at[i]) << (8 * i);
  return tail;
}

// False if a key lies outside the data.
template <class Offset>
bool hash_span(const Text<Offset> text, Range span, u64* __restrict out) {
  u64 states[kBlock], tails[kBlock], lengths[kBlock];
  for (i64 first = span.begin; first < span.end; first += kBlock) {
    const int count = block_length(first, span.end);
    for (int i = 0; i < count; ++i) {
      const u64 start = text.starts[first + i], end = text.ends[first + i], length = end - start;
      if (start > end || end > text.size) return false;
      const u8* key = text.data + start;
      if (parse_printed_integer(key, length, states[i])) {
        tails[i] = 0, lengths[i] = kFinished;
        continue;
      }
      states[i] = xxh64::absorb_words(key, length, kTextTag);
      lengths[i] = length % 8;
      tails[i] = read_tail(key + length - length % 8, length % 8, text.data + text.size);
    }
    for (int i = 0; i < count; ++i) {
      const u64 hash = xxh64::finish(states[i], tails[i], lengths[i]);
      out[first + i] = lengths[i] == kFinished ? states[i] : hash;
    }
  }
  return true;
}

template <class Offset>
nb::object hash_text(const Backend& backend, const Array<const u8, 1>& data,
                     const Array<const Offset, 1>& starts, const Array<const Offset, 1>& ends) {
  require(starts.size() == ends.size(), "columns differ in length");
  const Text<Offset> text{data.data(), data.size(), starts.data(), ends.data()};
  const Output<u64> out(kUnset, starts.size());
  std::atomic<bool> in_bounds{true};
  without_gil([&] {
    share_out(starts.size(), threads_for(starts.size(), backend.threads), [&](Range span) {
      if (!hash_span(text, span, out.data)) in_bounds = false;
    });
  });
  return in_bounds ? out.array : nb::none();
}

const Export kHashText("hash_text", hash_text<i32>, hash_text<i64>);

}  // namespace
}  // namespace gs
