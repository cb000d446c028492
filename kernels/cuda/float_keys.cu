// Fingerprints of float keys. A thread takes a key. The only atomics are on the two tallies:
// the number of NaNs, and how far from the end the first refused key is (0 for none).
#include "fingerprint.h"
#include "grid.cuh"
#include "updates.h"

using namespace gs;

extern "C" __global__ void __launch_bounds__(256)
    float_keys(Column keys, i64 length, double exact_limit, u64* bits, u8* missing, u64* tallies) {
  u64 n_missing = 0;
  for (i64 i = first_index(); i < length; i += grid_stride()) {
    const double key = load_real(keys, i);
    const bool is_nan = key != key;
    u64 fingerprint = 0;
    if (!is_nan && !float_fingerprint(key, exact_limit, fingerprint)) {
      atomicMax(tallies + 1, u64(length - i));
    }
    bits[i] = fingerprint, missing[i] = is_nan, n_missing += is_nan;
  }
  if (n_missing) atomicAdd(tallies, n_missing);
}
