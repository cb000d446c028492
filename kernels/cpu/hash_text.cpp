// Shares hash_text among threads.
#include <atomic>

#include "parallel.h"
#include "primitives.h"

namespace gs {

template <class Offset>
bool hash_text(const Engine& engine, const Text<Offset>& text, i64 count, u64* out) {
  const auto loop = [&] {
    if constexpr (sizeof(Offset) == 4) {
      return engine.loops.hash_text32;
    } else {
      return engine.loops.hash_text64;
    }
  }();
  std::atomic<bool> in_bounds{true};
  share_out(count, threads_for(count, engine.threads), [&](Range span) {
    if (!loop(text, span, out)) in_bounds = false;
  });
  return in_bounds;
}

template bool hash_text(const Engine&, const Text<i32>&, i64, u64*);
template bool hash_text(const Engine&, const Text<i64>&, i64, u64*);

}  // namespace gs
