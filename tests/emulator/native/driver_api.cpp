// The calls of the CUDA driver that CuPy makes, for modules and launches; and the tests' own.
#include <dlfcn.h>

#include <utility>

#include "grid.h"
#include "machine.h"

using namespace emulator;

namespace {

// Python's: turns PTX into a shared library and writes its path. False if it cannot.
bool (*translate)(const char* ptx, char* path, int room);

struct Module {
  void* library;
  int device;
};

struct Function {
  const Kernel* kernel;
  int device;
  int most_dynamic_shared;
};

enum FunctionAttribute { kMaxThreads = 0, kStaticShared = 1, kMaxDynamicShared = 8 };

bool fits(const Function& function, Dim grid, Dim block, u32 dynamic_shared) {
  return block.volume() > 0 && block.volume() <= function.kernel->most_threads && block.z <= 64 &&
         grid.volume() > 0 && grid.x < 1u << 31 && grid.y <= 65535 && grid.z <= 65535 &&
         dynamic_shared <= u32(function.most_dynamic_shared);
}

const char* take(std::string& text) {
  static thread_local std::string taken;
  taken = std::exchange(text, "");
  return taken.c_str();
}

}  // namespace

extern "C" {

const char* cudaGetErrorName(int);
const char* cudaGetErrorString(int);
int cudaDriverGetVersion(int*);
int cudaGetDevice(int*);
int cudaGetDeviceCount(int*);

int cuInit(unsigned) { return kSuccess; }
int cuGetErrorName(int status, const char** name) { return *name = cudaGetErrorName(status), 0; }
int cuGetErrorString(int status, const char** text) {
  return *text = cudaGetErrorString(status), 0;
}
int cuDriverGetVersion(int* version) { return cudaDriverGetVersion(version); }
int cuDeviceGetCount(int* count) { return cudaGetDeviceCount(count); }
int cuCtxGetDevice(int* device) { return cudaGetDevice(device); }
int cuCtxGetCurrent(void** context) { return *context = &Locked()->streams[Machine::device], 0; }

// NVRTC asks a driver that starts for its compilation cache.
int cuGetExportTable(const void**, const void*) { return kNotFound; }

// It takes no lock: the translator needs the GIL, whose holder may be waiting for that lock.
int cuModuleLoadData(Module** module, const char* ptx) {
  char path[4096];
  void* library = translate(ptx, path, sizeof path) ? dlopen(path, RTLD_NOW) : nullptr;
  if (!library) return kInvalidPtx;
  *module = new Module{library, Machine::device};
  return kSuccess;
}

int cuModuleUnload(Module*) { return kSuccess; }  // Launches may still be queued.

int cuModuleGetFunction(Function** function, Module* module, const char* name) {
  const std::string symbol = std::string("kernel_") + name;
  const auto* kernel = static_cast<const Kernel*>(dlsym(module->library, symbol.c_str()));
  if (!kernel) return kNotFound;
  *function =
      new Function{kernel, module->device, kDefaultShared - int(kernel->static_shared_bytes)};
  return kSuccess;
}

int cuFuncGetAttribute(int* value, int attribute, Function* function) {
  switch (attribute) {
    case kMaxThreads: return *value = function->kernel->most_threads, kSuccess;
    case kStaticShared: return *value = function->kernel->static_shared_bytes, kSuccess;
    case kMaxDynamicShared: return *value = function->most_dynamic_shared, kSuccess;
    default: return kInvalidValue;
  }
}

int cuFuncSetAttribute(Function* function, int attribute, int value) {
  const int static_shared = function->kernel->static_shared_bytes;
  if (attribute != kMaxDynamicShared || value + static_shared > Locked()->most_shared)
    return kInvalidValue;
  function->most_dynamic_shared = value;
  return kSuccess;
}

int cuLaunchKernel(Function* function, u32 grid_x, u32 grid_y, u32 grid_z, u32 block_x, u32 block_y,
                   u32 block_z, u32 dynamic_shared, void* stream, char** arguments, void**) {
  Locked machine;
  const Kernel& kernel = *function->kernel;
  const Dim grid{grid_x, grid_y, grid_z}, block{block_x, block_y, block_z};
  const int device = Machine::device;
  if (function->device != device || machine->stream(stream)->device != device)
    return kInvalidHandle;
  if (!fits(*function, grid, block, dynamic_shared)) return kInvalidValue;

  Launch launch{&kernel, device, grid, block, kernel.static_shared_bytes + dynamic_shared};
  launch.parameters.resize(kernel.parameter_bytes);
  for (u32 i = 0; i < kernel.n_parameters; ++i) {
    const auto [offset, size] = kernel.parameters[i];
    std::memcpy(&launch.parameters[offset], arguments[i], size);
  }
  const std::string blocks = machine->is_dry ? " " + std::to_string(grid.volume()) : "";
  machine->log += std::string("launch ") + kernel.name + blocks + "\n";
  machine->enqueue_unless_dry(stream, [launch]() mutable {
    Machine& locked_by_waiter = Locked::machine();
    try {
      if (!locked_by_waiter.fault.empty()) return;
      run_grid(launch, locked_by_waiter.memory, locked_by_waiter.chance);
    } catch (const Fault& fault) {
      locked_by_waiter.fault = fault.what();
    }
  });
  return kSuccess;
}

void emulator_set_translator(decltype(translate) translator) { translate = translator; }

void emulator_become(int multiprocessors, int threads, int most_shared, int capability) {
  Locked machine;
  machine->multiprocessors = multiprocessors, machine->threads_per_multiprocessor = threads;
  machine->most_shared = most_shared, machine->capability = capability;
}

void emulator_seed(int seed) { Locked()->chance.seed(seed); }

void emulator_set_dry(bool is_dry) { Locked()->is_dry = is_dry; }

const char* emulator_take_log() { return take(Locked()->log); }

void emulator_inject_fault(const char* cause) { Locked()->fault = cause; }

// Finishes all work first, so that no fault is left for the next test to find.
const char* emulator_take_fault() {
  Locked machine;
  for (Streams& streams : machine->streams) streams.finish_all();
  return take(machine->fault);
}
}
