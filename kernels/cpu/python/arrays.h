// NumPy arrays as the structures that the loops take. Shapes and types are checked, so that a
// mistake in the Python above cannot become a wild write.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>

#include <stdexcept>

#include "primitives.h"

namespace gs {

namespace nb = nanobind;
using namespace nb::literals;

template <class T, int kDimensions>
using Array = nb::ndarray<T, nb::ndim<kDimensions>, nb::c_contig, nb::device::cpu>;
using AnyVector = Array<nb::ro, 1>;

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

inline Element element_of(nb::dlpack::dtype dtype) {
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

template <class Vector>
Column column_of(const Vector& array) {
  return {reinterpret_cast<const char*>(array.data()), i64(array.itemsize()),
          element_of(array.dtype())};
}

using HadamardRows = std::optional<Array<const u64, 1>>;

// A Matrix, with the array that it points into.
struct OwnedMatrix : Matrix {
  HadamardRows owner;

  OwnedMatrix(u64 seed, HadamardRows rows, double scale, double p, u32 law, u32 n_components,
              u32 threshold, u32 sparsity, u32 run_bits)
      : Matrix{seed,      rows ? rows->data() : nullptr,
               scale,     p,
               Law(law),  n_components,
               threshold, sparsity,
               run_bits},
        owner(rows) {
    require(n_components > 0 && n_components < 1u << 31, "too few or too many components");
    require(Law(law) >= Law::kGaussian && Law(law) <= Law::kHadamard, "unknown law");
    require(run_bits < 16, "a code would pass 16 bits");
    require(Law(law) != Law::kHadamard || (rows && rows->size() == n_components), "too few rows");
    require(Law(law) != Law::kSparse || (sparsity > 0 && sparsity <= n_components), "bad sparsity");
  }
};

void define_counting_methods(nb::class_<Engine>&);
void define_sketch_methods(nb::module_&, nb::class_<Engine>&);
void define_projection_methods(nb::module_&, nb::class_<Engine>&);

}  // namespace gs
