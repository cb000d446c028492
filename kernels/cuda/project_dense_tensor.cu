// Few 16-bit points times a matrix of signs, on tensor cores, from sm_80 on.
//
// One mma.m16n8k16 adds 16 components of 16 features of 8 rows, in float32. Lane 4 g + t gives it
// two components of features 4 t to 4 t + 3, as +-1 made from random bits, and those features of
// row g. It gets back its two components of rows 2 t and 2 t + 1.
#include "entries.cuh"
#include "warp_tasks.cuh"

using namespace gs;

constexpr int kMostTiles = 16;
// Tensor cores round their sums towards 0, which over a long run would shrink them. So they are
// moved to shared memory after this many features.
constexpr int kRun = 1024;

struct Scratch {
  float totals[4 * kMostTiles][32 * kWarps];
  alignas(16) u32 words[kWarps][128];
};

template <Element kElement>
GS_INLINE void multiply_add(float* sums, u32 a0, u32 a1, u32 a2, u32 a3, u64 b) {
#if __CUDA_ARCH__ >= 800
  if constexpr (kElement == Element::kF16) {
    asm volatile(
        "mma.sync.aligned.m16n8k16.row.col.f32.f16.f16.f32 {%0,%1,%2,%3}, {%4,%5,%6,%7}, {%8,%9}, "
        "{%0,%1,%2,%3};"
        : "+f"(sums[0]), "+f"(sums[1]), "+f"(sums[2]), "+f"(sums[3])
        : "r"(a0), "r"(a1), "r"(a2), "r"(a3), "r"(u32(b)), "r"(u32(b >> 32)));
  } else {
    asm volatile(
        "mma.sync.aligned.m16n8k16.row.col.f32.bf16.bf16.f32 {%0,%1,%2,%3}, {%4,%5,%6,%7}, "
        "{%8,%9}, {%0,%1,%2,%3};"
        : "+f"(sums[0]), "+f"(sums[1]), "+f"(sums[2]), "+f"(sums[3])
        : "r"(a0), "r"(a1), "r"(a2), "r"(a3), "r"(u32(b)), "r"(u32(b >> 32)));
  }
#else
  __trap();
#endif
}

// Bits `bit` and 16 + `bit` of `pair`, as the signs of two ones.
GS_INLINE u32 signed_ones(u32 pair, int bit, u32 ones) {
  u32 result;  // By name, as (a & b) | c with two constants would take two instructions.
  asm("lop3.b32 %0, %1, 0x80008000, %2, 0xEA;" : "=r"(result) : "r"(pair << (15 - bit)), "r"(ones));
  return result;
}

// Four features of a row, with 0 for those from `end` on.
GS_INLINE u64 load_four(const Column& row, bool is_packed, i64 first, i64 end) {
  if (is_packed && first + 4 <= end) return *reinterpret_cast<const u64*>(row.data + 2 * first);
  u64 four = 0;
#pragma unroll 1
  for (int i = 0; i < 4 && first + i < end; ++i) four |= u64(stored<u16>(row, first + i)) << 16 * i;
  return four;
}

// Adds 16 features from `key` on to a lane's 2 kTiles components.
template <Law kLaw, Element kElement>
GS_INLINE void add_step(const Matrix& matrix, u64 key, u32 group, u64 four, u32* words,
                        float (*sums)[4]) {
  constexpr u16 kOne = kElement == Element::kF16 ? 0x3C00 : 0x3F80;
  const u32 lane = threadIdx.x % 32;
  if constexpr (kLaw == Law::kRademacher) {
    // Each lane makes one of the 32 draws, and reads back one word of each of its four features.
    const Quarters draw =
        quarters_of(matrix, key + lane / 2 % 4 * 4 + lane / 8, 2 * group + lane % 2);
    __syncwarp();
    reinterpret_cast<uint4*>(words)[lane] = {draw.words[0], draw.words[1], draw.words[2],
                                             draw.words[3]};
    __syncwarp();
    const u32* own = words + lane % 4 * 8 + lane / 4;
    const u32 pairs[] = {__byte_perm(own[0], own[32], 0x5410), __byte_perm(own[0], own[32], 0x7632),
                         __byte_perm(own[64], own[96], 0x5410),
                         __byte_perm(own[64], own[96], 0x7632)};
    GS_UNROLL
    for (int tile = 0; tile < kMostTiles; ++tile) {
      const auto ones = [&](int i) { return signed_ones(pairs[i], tile, kOne * 0x10001); };
      multiply_add<kElement>(sums[tile], ones(0), ones(1), ones(2), ones(3), four);
    }
  } else {
    u16 entries[4][4];
    GS_UNROLL
    for (int i = 0; i < 4; ++i)
      entries_of_draw<kLaw>(matrix, key + lane % 4 * 4 + i, 8 * group + lane / 4, kOne, entries[i]);
    const auto pair = [&](int i, int component) {
      return entries[i][component] | u32(entries[i + 1][component]) << 16;
    };
    GS_UNROLL
    for (int tile = 0; tile < 2; ++tile) {
      multiply_add<kElement>(sums[tile], pair(0, tile), pair(0, 2 + tile), pair(2, tile),
                             pair(2, 2 + tile), four);
    }
  }
}

// At the end of its task, a lane adds its totals atomically.
template <Law kLaw, Element kElement>
GS_INLINE void add_products(const Matrix& matrix, u64 first_key, const Points& points, i64 span,
                            Scratch& scratch, float* out) {
  constexpr u32 kTiles = kLaw == Law::kRademacher ? kMostTiles : 2;
  const u32 lane = threadIdx.x % 32;
  for_each_task(points, ceil_div(matrix.n_components, 16 * kTiles), span,
                [&](u32 group, i64 first_row, i64 first, i64 end) {
                  // A row that does not exist repeats the last, and its sums are dropped.
                  const Column row = row_of(points, min(first_row + lane / 4, points.n_rows - 1));
                  const bool is_packed = row.stride == 2 && u64(row.data) % 8 == 0;
                  for (u32 i = 0; i < 4 * kTiles; ++i) scratch.totals[i][threadIdx.x] = 0;
                  for (u64 next = load_four(row, is_packed, first + lane % 4 * 4, end);
                       first < end;) {
                    float sums[kTiles][4] = {};
#pragma unroll 1
                    for (const i64 stop = min(first + kRun, end); first < stop; first += 16) {
                      const u64 four = next;
                      next = load_four(row, is_packed, first + 16 + lane % 4 * 4, end);
                      add_step<kLaw, kElement>(matrix, first_key + first, group, four,
                                               scratch.words[threadIdx.x / 32], sums);
                    }
                    GS_UNROLL
                    for (u32 i = 0; i < 4 * kTiles; ++i)
                      scratch.totals[i][threadIdx.x] += sums[i / 4][i % 4];
                  }
                  for (u32 i = 0; i < 4 * kTiles; ++i) {
                    const u32 component = (16 * group + lane / 4 * 2 + i / 2 % 2) * kTiles + i / 4;
                    const i64 point = first_row + lane % 4 * 2 + i % 2;
                    if (component >= matrix.n_components || point >= points.n_rows) continue;
                    atomicAdd(out + point * matrix.n_components + component,
                              scratch.totals[i][threadIdx.x] * float(matrix.scale));
                  }
                });
}

template <Element kElement>
GS_INLINE void project(const Matrix& matrix, u64 first_key, const Points& points, i64 span,
                       float* sums) {
  __shared__ Scratch scratch;
  if (matrix.law == Law::kRademacher) {
    add_products<Law::kRademacher, kElement>(matrix, first_key, points, span, scratch, sums);
  } else {
    add_products<Law::kAchlioptas, kElement>(matrix, first_key, points, span, scratch, sums);
  }
}

extern "C" __global__ void __launch_bounds__(32 * kWarps, 3)
    project_tensor_float16(Matrix matrix, u64 first_key, Points points, i64 span, float* sums) {
  project<Element::kF16>(matrix, first_key, points, span, sums);
}

extern "C" __global__ void __launch_bounds__(32 * kWarps, 3)
    project_tensor_bfloat16(Matrix matrix, u64 first_key, Points points, i64 span, float* sums) {
  project<Element::kBF16>(matrix, first_key, points, span, sums);
}
