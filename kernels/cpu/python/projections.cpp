// The Python face of the primitives on random matrices and points.
#include "projections.h"

#include "arrays.h"

namespace gs {
namespace {

template <class T>
using AnyLayout = nb::ndarray<const T, nb::ndim<2>, nb::device::cpu>;

template <class T>
Points points_of(const AnyLayout<T>& array) {
  return {reinterpret_cast<char*>(const_cast<T*>(array.data())),
          i64(array.shape(0)),
          i64(array.shape(1)),
          array.stride(0) * i64(sizeof(T)),
          array.stride(1) * i64(sizeof(T)),
          element_of(array.dtype())};
}

template <class T>
void require_fit(const Points& points, i64 n_columns, i64 n_components, const Array<T, 2>& sums) {
  require(points.n_columns == n_columns && i64(sums.shape(0)) == points.n_rows &&
              i64(sums.shape(1)) == n_components,
          "the points, the columns and the sums do not fit");
}

template <class T>
void fill_tile(const Engine& engine, const OwnedMatrix& matrix, u64 first_key,
               const Array<T, 2>& out) {
  require(out.shape(1) == matrix.n_components, "out must be keys x components");
  nb::gil_scoped_release released;
  tile(engine, matrix, first_key, out.shape(0), out.data());
}

template <class T>
void add_lookups(const Engine& engine, const Lookups& lookups, const AnyLayout<T>& points,
                 const Array<T, 2>& sums) {
  require_fit(points_of(points), lookups.n_columns, lookups.program.n_components, sums);
  nb::gil_scoped_release released;
  lookups.add(engine, points_of(points), sums.data());
}

// Some columns of a Hadamard matrix.
struct HadamardTile {
  OwnedMatrix matrix;
  u64 first_key;
  std::vector<u16> codes;

  HadamardTile(const OwnedMatrix& matrix, u64 first_key, size_t n_columns)
      : matrix(matrix), first_key(first_key), codes(n_columns) {
    require(matrix.law == Law::kHadamard, "the matrix is not Hadamard's");
    nb::gil_scoped_release released;
    hadamard_codes(matrix, first_key, n_columns, codes.data());
  }
};

template <class T>
void add_hadamard(const Engine& engine, const HadamardTile& tile, const AnyLayout<T>& points,
                  const Array<T, 2>& sums) {
  require_fit(points_of(points), tile.codes.size(), tile.matrix.n_components, sums);
  nb::gil_scoped_release released;
  hadamard(engine, tile.matrix, tile.first_key, tile.codes.data(), points_of(points), sums.data());
}

template <class T>
void add_triplets(const Engine& engine, const OwnedMatrix& matrix, const Array<const i64, 1>& rows,
                  const Array<const u64, 1>& keys, const Array<const T, 1>& values, u64 offset,
                  const Array<T, 2>& sums) {
  const i64 length = rows.size();
  require(length > 0 && keys.size() == rows.size() && values.size() == rows.size(),
          "columns are empty or differ in length");
  require(sums.shape(1) == matrix.n_components, "sums must be rows x components");
  nb::gil_scoped_release released;
  require(std::all_of(rows.data(), rows.data() + length,
                      [&](i64 row) { return u64(row) < sums.shape(0); }),
          "a row is out of range");
  const Triplets triplets{column_of(rows), column_of(keys), column_of(values), length, offset};
  project_sparse(engine, matrix, triplets, sums.data());
}

template <class T>
bool check_finite(const Engine& engine, const AnyLayout<T>& points) {
  require(points.stride(1) == 1 || points.shape(1) < 2, "rows must be contiguous");
  nb::gil_scoped_release released;
  return all_finite<T>(engine, points_of(points));
}

template <class T>
void define_for(nb::class_<Engine>& engine) {
  const auto exact = nb::arg().noconvert();
  const nb::arg any;
  engine.def("tile", fill_tile<T>, any, any, exact)
      .def("add_lookups", add_lookups<T>, any, exact, exact)
      .def("add_hadamard", add_hadamard<T>, any, exact, exact)
      .def("project_sparse", add_triplets<T>, any, exact, exact, exact, any, exact)
      .def("all_finite", check_finite<T>, exact);
}

void make_lookups(Lookups* self, const Engine& engine, const OwnedMatrix& matrix, u64 first_key,
                  i64 n_columns) {
  require(matrix.law >= Law::kRademacher && matrix.law <= Law::kSparse && n_columns > 0,
          "look-ups need columns of signs");
  nb::gil_scoped_release released;
  new (self) Lookups(engine, matrix, first_key, n_columns);
}

}  // namespace

void define_projection_methods(nb::module_& module, nb::class_<Engine>& engine) {
  nb::class_<OwnedMatrix>(module, "Matrix")
      .def(nb::init<u64, HadamardRows, double, double, u32, u32, u32, u32, u32>(), "seed"_a,
           "hadamard_rows"_a.none(), "scale"_a, "p"_a, "law"_a, "n_components"_a, "threshold"_a,
           "sparsity"_a, "run_bits"_a)
      .def_prop_ro("is_mostly_zero", [](const OwnedMatrix& self) { return is_mostly_zero(self); });
  nb::class_<Lookups>(module, "Lookups")
      .def("__init__", make_lookups)
      .def_ro("nbytes", &Lookups::nbytes);
  nb::class_<HadamardTile>(module, "HadamardTile").def(nb::init<const OwnedMatrix&, u64, size_t>());
  define_for<float>(engine);
  define_for<double>(engine);
}

}  // namespace gs
