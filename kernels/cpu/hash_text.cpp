// Fingerprints of text keys, read in place from Arrow's or NumPy's buffers.
#include <atomic>

#include "fingerprint.h"
#include "parallel.h"
#include "primitives.h"

namespace gs {

template <class Offset>
bool hash_text(const Engine& engine, const u8* data, i64 size, const Offset* starts,
               const Offset* ends, i64 count, u64* out) {
  std::atomic<bool> in_bounds{true};
  const int parts = threads_for(count, engine.threads);
  in_parallel(parts, [=, &in_bounds](int part) {
    const Range span = share_of(count, part, parts);
    for (i64 row = span.begin; row < span.end; ++row) {
      const u64 start = starts[row], end = ends[row];
      if (start > end || end > u64(size)) {
        in_bounds = false;
        return;
      }
      out[row] = text_fingerprint(data + start, end - start);
    }
  });
  return in_bounds;
}

template bool hash_text(const Engine&, const u8*, i64, const i32*, const i32*, i64, u64*);
template bool hash_text(const Engine&, const u8*, i64, const i64*, const i64*, i64, u64*);

}  // namespace gs
