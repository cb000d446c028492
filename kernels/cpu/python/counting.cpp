// The Python face of the primitives behind the moments, the distinct counts and the cells.
#include <algorithm>

#include "chunk.h"

namespace gs {
namespace {

using MixKeys = Array<const u64, 2>;

const MixKey* mix_keys(const MixKeys& keys, size_t count) {
  require(keys.shape(0) >= count && keys.shape(1) == 2, "too few keys for the mixer");
  return reinterpret_cast<const MixKey*>(keys.data());
}

template <class Stored, class Counter>
i64 sum_equal_into(const Engine&, const Chunk& chunk, u64 salt, const Array<u64, 1>& keys,
                   const Array<Stored, 1>& weights) {
  const Updates& updates = chunk.for_counters<Counter>();
  require(i64(std::min(keys.size(), weights.size())) >= updates.length, "too little room");
  nb::gil_scoped_release released;
  return sum_equal(updates, salt, keys.data(), reinterpret_cast<Counter*>(weights.data()));
}

template <class Stored, class Counter>
void add_signs(const Engine& engine, const Array<Stored, 2>& table,
               const Array<const u32, 2>& coefficients, Fold fold, const Chunk& chunk) {
  const size_t groups = table.shape(0) * ((table.shape(1) + kSignsPerHash - 1) / kSignsPerHash);
  require(coefficients.shape(0) == groups && coefficients.shape(1) == kCoefficientsPerRow,
          "the hashes do not fit the table");
  const RowHashes hashes{coefficients.data(), fold.first, fold.second, u32(groups),
                         u32(table.shape(1))};
  nb::gil_scoped_release released;
  sum_signs(engine, reinterpret_cast<Counter*>(table.data()), hashes,
            chunk.for_counters<Counter>());
}

void add_columns(const Engine& engine, const Array<double, 2>& sums, const OwnedMatrix& matrix,
                 const Chunk& chunk) {
  require(sums.shape(0) == 2 && sums.shape(1) == matrix.n_components, "sums must be 2 x size");
  require(matrix.law <= Law::kStable, "the matrix must be of a stable law");
  nb::gil_scoped_release released;
  sum_columns(engine, matrix, chunk.for_counters<double>(), sums.data());
}

void add_min_hashes(const Engine& engine, const Array<u64, 1>& words, const MixKeys& keys,
                    const Chunk& chunk) {
  nb::gil_scoped_release released;
  min_hashes(engine, words.data(), words.size(), mix_keys(keys, words.size()),
             chunk.for_counters<double>());
}

void add_max(const Engine& engine, const Array<u8, 1>& registers, const MixKeys& keys,
             const Chunk& chunk) {
  const u32 precision = trailing_zeros(registers.size() | 1 << 30);
  require(precision > 0 && registers.size() == size_t(1) << precision, "not a power of two");
  nb::gil_scoped_release released;
  scatter_max(engine, registers.data(), precision, *mix_keys(keys, 1),
              chunk.for_counters<double>());
}

nb::bytes locate_records(const Engine&, const Chunk& chunk, const Array<const i64, 1>& positions) {
  std::vector<Located> found(positions.size());
  {
    nb::gil_scoped_release released;
    locate(chunk.for_counters<u64>(), positions.data(), positions.size(), found.data());
  }
  return nb::bytes(found.data(), found.size() * sizeof(Located));
}

void add_stretches(const Engine& engine, const Chunk& chunk, const Array<const u64, 1>& codes,
                   const Array<const i64, 1>& last_rows, const Array<const u32, 1>& directory,
                   u64 multiplier, u32 shift, const Array<u64, 1>& totals) {
  require(shift > 32 && shift < 64 && directory.size() == (size_t(1) << (64 - shift)) + 1 &&
              directory(directory.size() - 1) == codes.size() && last_rows.size() == codes.size() &&
              totals.size() == codes.size(),
          "the watched keys do not fit their directory");
  const Watched watched{codes.data(), last_rows.data(), directory.data(), multiplier, shift};
  nb::gil_scoped_release released;
  count_from(engine, chunk.for_counters<u64>(), watched, codes.size(), totals.data());
}

void add_key_cells(const Engine& engine, const Array<u64, 3>& cells, const MixKeys& keys,
                   const Chunk& chunk) {
  require(cells.size() > 0 && cells.shape(0) <= 64 && cells.shape(2) == kCellWords, "bad cells");
  const KeyCells shape{mix_keys(keys, 2), u32(cells.shape(0)), u32(cells.shape(1))};
  nb::gil_scoped_release released;
  scatter_key_cells(engine, cells.data(), shape, chunk.for_counters<u64>());
}

const Updates& edges_among(const Chunk& chunk, size_t vertices) {
  const Updates& updates = chunk.for_counters<u64>();
  require(updates.keys.element == Element::kU64, "edges must be uint64");
  const u64* edges = reinterpret_cast<const u64*>(updates.keys.data);
  u32 highest = 0;
  for (i64 i = 0; i < updates.length; ++i) {
    highest = std::max({highest, u32(edges[i]), u32(edges[i] >> 32)});
  }
  require(highest < vertices, "a vertex is out of range");
  return updates;
}

void add_edge_cells(const Engine& engine, const Array<u32, 4>& cells, const MixKeys& keys,
                    const Chunk& chunk) {
  require(cells.size() > 0 && cells.shape(2) <= 64 && cells.shape(3) == kCellWords, "bad cells");
  const EdgeCells shape{mix_keys(keys, kFeistelRounds + cells.shape(0)), u32(cells.shape(0)),
                        u32(cells.shape(1)), u32(cells.shape(2))};
  nb::gil_scoped_release released;
  scatter_edge_cells(engine, cells.data(), shape, edges_among(chunk, shape.vertices));
}

void add_vertex_loads(const Engine&, const Array<i64, 1>& loads, const Chunk& chunk) {
  nb::gil_scoped_release released;
  add_loads(loads.data(), edges_among(chunk, loads.size()));
}

}  // namespace

void define_counting_methods(nb::class_<Engine>& engine) {
  const auto exact = nb::arg().noconvert();
  const nb::arg any;
  engine.def("sum_equal", sum_equal_into<i64, u64>, any, any, exact, exact)
      .def("sum_equal", sum_equal_into<double, double>, any, any, exact, exact)
      .def("sum_signs", add_signs<i64, u64>, exact, any, any, any)
      .def("sum_signs", add_signs<double, double>, exact, any, any, any)
      .def("sum_columns", add_columns, exact, any, any)
      .def("min_hashes", add_min_hashes, exact, any, any)
      .def("scatter_max", add_max, exact, any, any)
      .def("locate", locate_records)
      .def("count_from", add_stretches, any, any, any, any, any, any, exact)
      .def("scatter_cells", add_key_cells, exact, any, any)
      .def("scatter_cells", add_edge_cells, exact, any, any)
      .def("add_loads", add_vertex_loads, exact, any);
}

}  // namespace gs
