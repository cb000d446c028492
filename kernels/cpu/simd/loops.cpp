// Compiled once for each instruction set. It calls no function template of the standard library:
// the linker could hand an AVX-512 copy of one to code that runs on any processor.
#include "loops.h"

#include "hadamard.h"
#include "hash_text.h"
#include "lookups.h"
#include "min_hashes.h"
#include "not_finite.h"
#include "project_sparse.h"
#include "scatter_cells.h"
#include "scatter_max.h"
#include "scatter_signed.h"
#include "sum_columns.h"
#include "sum_signs.h"
#include "summarise.h"

namespace gs {

template <class T>
static constexpr PointLoops<T> kPointLoops = {entries_of<T>, lookups<T>, hadamard<T>,
                                              project_sparse<T>, all_finite<T>};

const Loops GS_LOOPS = {scatter_signed<u64>, scatter_signed<double>,
                        gather_signed<u64>,  gather_signed<double>,
                        summarise,           hash_text<i32>,
                        hash_text<i64>,      sum_signs<u64>,
                        sum_signs<double>,   sum_columns,
                        min_hashes,          scatter_max,
                        scatter_ends,        signs_of,
                        nonzeros_of,         kPointLoops<float>,
                        kPointLoops<double>};

}  // namespace gs
