// The Python face of the primitives on streams of updates.
#include "chunk.h"

namespace gs {
namespace {

template <class Table>
RowHashes hashes_for(const Table& table, const Array<const u32, 2>& coefficients, Fold fold) {
  require(coefficients.shape(0) == table.shape(0) && coefficients.shape(1) == kCoefficientsPerRow,
          "the hashes do not fit the table");
  require(table.size() > 0 && table.shape(1) <= 1 << 30, "the table is empty or too wide");
  return {coefficients.data(), fold.first, fold.second, u32(table.shape(0)), u32(table.shape(1))};
}

// `Stored` is the table's type in Python, and `Counter` the one that the loops add in.
template <class Stored, class Counter>
void define_table_methods(nb::class_<Engine>& engine) {
  engine.def(
      "scatter_signed",
      [](const Engine& self, const Array<Stored, 2>& table, const Array<const u32, 2>& coefficients,
         Fold fold, const Chunk& chunk) {
        const RowHashes hashes = hashes_for(table, coefficients, fold);
        nb::gil_scoped_release released;
        scatter_signed(self, reinterpret_cast<Counter*>(table.data()), hashes,
                       chunk.for_counters<Counter>());
      },
      "table"_a.noconvert(), "coefficients"_a, "fold"_a, "chunk"_a);
  engine.def(
      "gather_signed",
      [](const Engine& self, const Array<Stored, 2>& table, const Array<const u32, 2>& coefficients,
         Fold fold, const Chunk& chunk, const Array<Stored, 2>& out) {
        require(out.shape(0) == table.shape(0) && i64(out.shape(1)) == chunk.updates.length,
                "out must be depth x keys");
        const RowHashes hashes = hashes_for(table, coefficients, fold);
        nb::gil_scoped_release released;
        gather_signed(self, reinterpret_cast<const Counter*>(table.data()), hashes,
                      chunk.for_counters<Counter>(), reinterpret_cast<Counter*>(out.data()));
      },
      "table"_a.noconvert(), "coefficients"_a, "fold"_a, "chunk"_a, "out"_a.noconvert());
}

template <class Offset>
bool hash_text_into(const Engine& engine, const Array<const u8, 1>& data,
                    const Array<const Offset, 1>& starts, const Array<const Offset, 1>& ends,
                    const Array<u64, 1>& out) {
  require(starts.size() == out.size() && ends.size() == out.size(), "columns differ in length");
  nb::gil_scoped_release released;
  return hash_text(engine, Text<Offset>{data.data(), data.size(), starts.data(), ends.data()},
                   out.size(), out.data());
}

nb::tuple summarise(const Engine& engine, const Chunk& chunk) {
  WeightSummary summary;
  {
    nb::gil_scoped_release released;
    summary = engine.loops.summarise(chunk.updates);
  }
  if (is_real(chunk.updates.weights.element)) {
    return nb::make_tuple(summary.real_total, summary.largest_real, summary.has_negative,
                          summary.has_fraction);
  }
  return nb::make_tuple(
      (nb::int_(summary.high_halves) << nb::int_(32)) + nb::int_(summary.low_halves),
      summary.largest_whole, summary.has_negative, false);
}

// As packed HeavyKey records.
nb::bytes heaviest_records(const Engine& engine, const Chunk& chunk, i64 count, double floor,
                           u64 salt) {
  require(count > 0 && chunk.updates.length <= i64(kLastRow) + 1, "too few keys or too many rows");
  std::vector<HeavyKey> keys;
  {
    nb::gil_scoped_release released;
    keys = heaviest(engine, chunk.for_counters<double>(), count, floor, salt);
  }
  return nb::bytes(keys.data(), keys.size() * sizeof(HeavyKey));
}

}  // namespace

void define_sketch_methods(nb::module_& module, nb::class_<Engine>& engine) {
  using Optional = std::optional<AnyVector>;
  nb::class_<Chunk>(module, "Chunk")
      .def(nb::init<Optional, Optional, Optional, i64, double>(), "keys"_a.none(),
           "weights"_a.none(), "missing"_a.none(), "whole_weight"_a, "real_weight"_a);
  engine
      .def("hash_text", hash_text_into<i32>, "data"_a, "starts"_a.noconvert(), "ends"_a.noconvert(),
           "out"_a.noconvert())
      .def("hash_text", hash_text_into<i64>, "data"_a, "starts"_a, "ends"_a, "out"_a.noconvert())
      .def("summarise", summarise)
      .def("heaviest", heaviest_records);
  define_table_methods<i64, u64>(engine);
  define_table_methods<double, double>(engine);
}

}  // namespace gs
