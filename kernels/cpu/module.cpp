// The extension module. It is built once for each instruction set, under a name of its own.
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "binding.h"

// Those that both this build and this processor have, best first.
static std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
#ifdef GS_X86
  const bool has_bmi = __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
  if (has_bmi && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl")) {
    names.push_back("avx512");
  }
  // Every processor with AVX2 has F16C and FMA too.
  if (has_bmi && __builtin_cpu_supports("avx2")) names.push_back("avx2");
#endif
  names.push_back("baseline");
  return names;
}

NB_MODULE(GS_MODULE, module) {
  nanobind::set_leak_warnings(false);  // Tiles are cached until the interpreter ends.
  module.def("instruction_sets", instruction_sets);
  for (const auto& definition : gs::definitions()) definition(module);
}
