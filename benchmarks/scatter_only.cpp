// The yardstick for the cpu back end: CountSketch's scatter, with all of its hashing done already.
#include <cstdint>

// `buckets` and `signs` are keys x 5. The table is 5 x width.
extern "C" void scatter_by_key(int64_t* table, int64_t width, const uint16_t* buckets,
                               const int8_t* signs, int64_t length) {
  for (int64_t i = 0; i < 5 * length; i += 5) {
    for (int row = 0; row < 5; ++row) table[row * width + buckets[i + row]] += signs[i + row];
  }
}

// The same from 5 x keys, a row at a time, so that most of the row stays in the first-level cache.
extern "C" void scatter_by_row(int64_t* table, int64_t width, const uint16_t* __restrict buckets,
                               const int8_t* __restrict signs, int64_t length) {
  for (int row = 0; row < 5; ++row, table += width, buckets += length, signs += length) {
    for (int64_t i = 0; i < length; ++i) table[buckets[i]] += signs[i];
  }
}
