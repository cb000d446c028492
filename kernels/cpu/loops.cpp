// Compiled once for each instruction set. It uses no template of the standard library: the linker
// could hand an AVX-512 copy of one to code that runs on any processor.
#include "loops.h"

#include "hash_text.h"
#include "scatter_signed.h"
#include "summarise.h"

namespace gs {

const Loops GS_LOOPS = {
    scatter_signed<u64>, scatter_signed<double>, gather_signed<u64>, gather_signed<double>,
    summarise,           hash_text<i32>,         hash_text<i64>,
};

}  // namespace gs
