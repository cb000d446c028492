// The extension module, and its choice of instruction set. Every method releases the GIL.
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "arrays.h"

namespace gs {
namespace {

// Best first.
std::vector<std::pair<std::string, const Loops*>> usable_loops() {
  std::vector<std::pair<std::string, const Loops*>> loops;
#ifdef GS_X86_LOOPS
  const bool has_bmi = __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
  if (has_bmi && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl")) {
    loops.emplace_back("avx512", &avx512_loops);
  }
  if (has_bmi && __builtin_cpu_supports("avx2")) loops.emplace_back("avx2", &avx2_loops);
#endif
  loops.emplace_back("baseline", &baseline_loops);
  return loops;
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
  nb::set_leak_warnings(false);  // Back ends are cached until the interpreter ends.
  module.def("instruction_sets", instruction_sets);
  nb::class_<Engine> engine(module, "Engine");
  engine.def("__init__", make_engine);
  define_sketch_methods(module, engine);
  define_projection_methods(module, engine);
  define_counting_methods(engine);
}
