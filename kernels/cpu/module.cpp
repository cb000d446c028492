// The Python face of the cpu back end. It checks shapes and types, so that a mistake in the
// Python above it cannot become a wild write, and releases the GIL for all work.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <stdexcept>

#include "heaviest.h"
#include "primitives.h"

namespace nb = nanobind;
using namespace nb::literals;

namespace gs {
namespace {

template <class T, int kDimensions>
using Array = nb::ndarray<T, nb::ndim<kDimensions>, nb::c_contig, nb::device::cpu>;
using AnyVector = Array<nb::ro, 1>;
using Fold = std::pair<u32, u32>;

void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// Best first.
std::vector<std::pair<std::string, const Loops*>> usable_loops() {
  std::vector<std::pair<std::string, const Loops*>> loops;
#ifdef GS_X86_LOOPS
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl")) {
    loops.emplace_back("avx512", &avx512_loops);
  }
  if (__builtin_cpu_supports("avx2")) loops.emplace_back("avx2", &avx2_loops);
#endif
  loops.emplace_back("baseline", &baseline_loops);
  return loops;
}

Element element_of(nb::dlpack::dtype dtype) {
  const std::pair<nb::dlpack::dtype, Element> known[] = {
      {nb::dtype<i64>(), Element::kI64},    {nb::dtype<u64>(), Element::kU64},
      {nb::dtype<i32>(), Element::kI32},    {nb::dtype<u32>(), Element::kU32},
      {nb::dtype<i16>(), Element::kI16},    {nb::dtype<u16>(), Element::kU16},
      {nb::dtype<i8>(), Element::kI8},      {nb::dtype<u8>(), Element::kU8},
      {nb::dtype<double>(), Element::kF64}, {nb::dtype<float>(), Element::kF32},
      {nb::dtype<bool>(), Element::kBool},
  };
  for (const auto& [candidate, element] : known) {
    if (candidate == dtype) return element;
  }
  throw std::invalid_argument("unsupported element type");
}

// Updates, with the arrays that they point into.
struct Chunk {
  std::vector<AnyVector> owners;
  Updates updates{};

  Chunk(std::optional<AnyVector> keys, std::optional<AnyVector> weights,
        std::optional<AnyVector> missing, i64 whole_weight, double real_weight) {
    require(keys || weights, "a chunk needs keys or weights");
    updates.length = (keys ? keys : weights)->size();
    updates.whole_weight = whole_weight;
    updates.real_weight = real_weight;
    if (keys) updates.keys = hold(*keys, false);
    if (weights) updates.weights = hold(*weights, false);
    if (missing) updates.missing = hold(*missing, true);
    require(!is_real(updates.keys.element), "keys must be integers");
  }

  Column hold(const AnyVector& array, bool is_mask) {
    const Element element = element_of(array.dtype());
    require(i64(array.size()) == updates.length, "columns differ in length");
    require((element == Element::kBool) == is_mask, "only the mask is of booleans");
    owners.push_back(array);
    return {static_cast<const char*>(array.data()), i64(array.itemsize()), element};
  }

  const Updates& with_keys() const {
    require(updates.keys.data || updates.length == 0, "the chunk has no keys");
    return updates;
  }
};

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
        require(kIsReal<Counter> || !is_real(chunk.updates.weights.element),
                "float weights need a float table");
        const RowHashes hashes = hashes_for(table, coefficients, fold);
        nb::gil_scoped_release released;
        scatter_signed(self, reinterpret_cast<Counter*>(table.data()), hashes, chunk.with_keys());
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
                      chunk.with_keys(), reinterpret_cast<Counter*>(out.data()));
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
    return nb::make_tuple(summary.real_total, summary.largest_real);
  }
  return nb::make_tuple(
      (nb::int_(summary.high_halves) << nb::int_(32)) + nb::int_(summary.low_halves),
      summary.largest_whole);
}

// As packed HeavyKey records.
nb::bytes heaviest_records(const Engine& engine, const Chunk& chunk, i64 count, u64 salt) {
  require(count > 0 && chunk.updates.length <= i64(kLastRow) + 1, "too few keys or too many rows");
  std::vector<HeavyKey> keys;
  {
    nb::gil_scoped_release released;
    keys = heaviest(engine, chunk.with_keys(), count, salt);
  }
  return nb::bytes(keys.data(), keys.size() * sizeof(HeavyKey));
}

void make_engine(Engine* self, const std::string& instruction_set, int threads) {
  require(threads > 0, "threads must be positive");
  for (const auto& [name, loops] : usable_loops()) {
    if (name == instruction_set) {
      new (self) Engine{*loops, threads};
      return;
    }
  }
  throw std::invalid_argument("this processor or build lacks " + instruction_set);
}

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const auto& entry : usable_loops()) names.push_back(entry.first);
  return names;
}

}  // namespace
}  // namespace gs

NB_MODULE(_native, module) {
  using namespace gs;
  using Optional = std::optional<AnyVector>;
  nb::set_leak_warnings(false);  // Back ends are cached until the interpreter ends.
  module.def("instruction_sets", instruction_sets);
  nb::class_<Chunk>(module, "Chunk")
      .def(nb::init<Optional, Optional, Optional, i64, double>(), "keys"_a.none(),
           "weights"_a.none(), "missing"_a.none(), "whole_weight"_a, "real_weight"_a);

  nb::class_<Engine> engine(module, "Engine");
  engine.def("__init__", make_engine)
      .def("hash_text", hash_text_into<i32>, "data"_a, "starts"_a.noconvert(), "ends"_a.noconvert(),
           "out"_a.noconvert())
      .def("hash_text", hash_text_into<i64>, "data"_a, "starts"_a, "ends"_a, "out"_a.noconvert())
      .def("summarise", summarise)
      .def("heaviest", heaviest_records);
  define_table_methods<i64, u64>(engine);
  define_table_methods<double, double>(engine);
}
