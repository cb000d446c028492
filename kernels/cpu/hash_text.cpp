// Fingerprints of text keys, read in place from Arrow's or NumPy's buffers, or from a list.
//
// Most of a short key's cost is in its last few bytes, where branches on the length mispredict.
// So a block's whole words are absorbed first, and its tails in a second loop that vectorises.
#include <atomic>

#include "binding.h"
#include "blocks.h"
#include "fingerprint.h"

namespace gs {
namespace {

class TextBlock {
 public:
  void set_integer(int i, u64 bits) { states_[i] = bits, tails_[i] = 0, lengths_[i] = kFinished; }

  // The bytes before the key may be read, from `low` on.
  void set_text(int i, const u8* key, u64 length, const u8* low) {
    // Eight bytes at once, or hexadecimal ids would mispredict at their first letter.
    const bool has_letter = length >= 8 && (xxh64::read<u64>(key) & 0xC0C0C0C0C0C0C0C0);
    if (u64 bits; !has_letter && parse_printed_integer(key, length, bits))
      return set_integer(i, bits);
    const u64 rest = lengths_[i] = length % 8;
    const u8* end = key + length;
    states_[i] = xxh64::absorb_words(key, length, kTextTag), tails_[i] = 0;
    if (end - low >= 8) {
      tails_[i] = xxh64::read<u64>(end - 8) >> 8 >> (56 - 8 * rest);
    } else if (rest) {
      memcpy(tails_ + i, end - rest, rest);
    }
  }

  void finish(int count, u64* __restrict out) const {
    for (int i = 0; i < count; ++i) {
      const u64 hash = xxh64::finish(states_[i], tails_[i], lengths_[i]);
      out[i] = lengths_[i] == kFinished ? states_[i] : hash;
    }
  }

 private:
  static constexpr u64 kFinished = 8;  // In place of a tail's length: the key was an integer.
  u64 states_[kBlock], tails_[kBlock], lengths_[kBlock];
};

// Calls set(block, place in it, row) for every row, and writes the fingerprints.
template <class Set>
void hash_rows(i64 length, int threads, u64* out, Set set) {
  share_out(length, threads_for(length, threads), [=](Range span) {
    TextBlock block;
    for (i64 first = span.begin; first < span.end; first += kBlock) {
      const int count = block_length(first, span.end);
      for (int i = 0; i < count; ++i) set(block, i, first + i);
      block.finish(count, out + first);
    }
  });
}

// Key i is data[starts[i]] up to data[ends[i]]. None if one lies outside the data.
template <class Offset>
nb::object hash_text(const Backend& backend, const Array<const u8, 1>& data,
                     const Array<const Offset, 1>& starts, const Array<const Offset, 1>& ends) {
  require(starts.size() == ends.size(), "columns differ in length");
  const Output<u64> out(kUnset, starts.size());
  std::atomic<bool> in_bounds{true};
  const auto set = [&in_bounds, bytes = data.data(), size = data.size(), from = starts.data(),
                    to = ends.data()](TextBlock& block, int i, i64 row) {
    const u64 start = from[row], end = to[row];
    if (start <= end && end <= size) return block.set_text(i, bytes + start, end - start, bytes);
    block.set_integer(i, 0), in_bounds = false;
  };
  without_gil([&] { hash_rows(starts.size(), backend.threads, out.data, set); });
  return in_bounds ? out.array : nb::none();
}

// The GIL stays with the caller, so nothing changes while all threads read the objects. They call
// nothing that allocates or raises.
nb::tuple hash_objects(const Backend& backend, nb::list keys, i64 start, i64 stop) {
  require(0 <= start && start <= stop, "the rows are out of order");
  const Output<u64> out(kUnset, stop - start);
  const Output<u8> is_left(stop - start);
  require(u64(stop) <= keys.size(), "the list has shrunk");
  constexpr i64 kAhead = 16;
  const auto set = [items = PySequence_Fast_ITEMS(keys.ptr()) + start, last = stop - start - 1,
                    left = is_left.data](TextBlock& block, int i, i64 row) {
    const char* later = reinterpret_cast<const char*>(items[std::min(row + kAhead, last)]);
    prefetch(later), prefetch(later + 63);
    PyObject* key = items[row];
    const u8* head = reinterpret_cast<const u8*>(key);
    if (PyUnicode_CheckExact(key) && PyUnicode_IS_COMPACT_ASCII(key))
      return block.set_text(i, PyUnicode_1BYTE_DATA(key), PyUnicode_GET_LENGTH(key), head);
    if (PyBytes_CheckExact(key))
      return block.set_text(i, reinterpret_cast<const u8*>(PyBytes_AS_STRING(key)),
                            PyBytes_GET_SIZE(key), head);
    int is_other = 1;
    block.set_integer(i, PyLong_CheckExact(key) ? PyLong_AsLongLongAndOverflow(key, &is_other) : 0);
    if (is_other) left[row] = 1;
  };
  hash_rows(stop - start, backend.threads, out.data, set);
  return nb::make_tuple(out.array, is_left.array.attr("view")("?"));
}

const Export kHashText("hash_text", hash_text<i32>, hash_text<i64>),
    kHashObjects("hash_objects", hash_objects);

}  // namespace
}  // namespace gs
