// The calls of cuBLAS that CuPy makes for a product of matrices: a triple loop, on a lazy stream.
#include "halves.h"
#include "machine.h"

using namespace emulator;

namespace {

enum BlasStatus { kBlasSuccess = 0, kBlasInvalidValue = 7, kBlasNotSupported = 15 };

struct Handle {
  void* stream;
};

enum Type { kF32 = 0, kF64 = 1, kF16 = 2, kBF16 = 14 };  // As in cudaDataType.
enum Compute { kCompute32 = 68, kCompute64 = 70 };

// Column-major, as in BLAS. `rows` and `columns` are those after any transposition.
struct Operand {
  char* data;
  int type, pitch;
  bool is_transposed;
  int rows, columns;

  int item_size() const { return type == kF64 ? 8 : type == kF32 ? 4 : 2; }

  template <class T>
  T& at(int row, int column) const {
    const u64 place = is_transposed ? u64(row) * pitch + column : u64(column) * pitch + row;
    return *reinterpret_cast<T*>(data + place * item_size());
  }

  double operator()(int row, int column) const {
    if (item_size() > 2) return type == kF64 ? at<double>(row, column) : at<float>(row, column);
    return (type == kF16 ? from_f16 : from_bf16)(at<u16>(row, column));
  }

  bool is_valid(const Locked& machine) const {
    const u64 bytes = &at<char>(rows - 1, columns - 1) + item_size() - data;
    const Allocation* found = machine->memory.find(u64(data), bytes);
    return pitch >= (is_transposed ? columns : rows) && found &&
           found->kind == Allocation::kDevice && found->device == Machine::device;
  }
};

template <class T>
int gemm(Handle* handle, const void* factor, Operand a, Operand b, const void* keep, Operand c) {
  Locked machine;
  if (!a.is_valid(machine) || !b.is_valid(machine) || !c.is_valid(machine)) {
    return kBlasInvalidValue;
  }
  const T alpha = *static_cast<const T*>(factor), beta = *static_cast<const T*>(keep);
  machine->log += "launch gemm\n";
  machine->enqueue_unless_dry(handle->stream, [=] {
    for (int column = 0; column < c.columns; ++column) {
      for (int row = 0; row < c.rows; ++row) {
        T sum = 0, &out = c.at<T>(row, column);
        for (int i = 0; i < a.columns; ++i) sum += T(a(row, i)) * T(b(i, column));
        out = alpha * sum + (beta == 0 ? 0 : beta * out);
      }
    }
  });
  return kBlasSuccess;
}

}  // namespace

extern "C" {

int cublasCreate_v2(Handle** handle) { return *handle = new Handle{}, kBlasSuccess; }
int cublasDestroy_v2(Handle* handle) { return delete handle, kBlasSuccess; }
int cublasSetStream_v2(Handle* handle, void* stream) { return handle->stream = stream, 0; }
int cublasGetPointerMode_v2(Handle*, int* on_device) { return *on_device = 0, kBlasSuccess; }
int cublasSetPointerMode_v2(Handle*, int on_device) { return on_device ? kBlasNotSupported : 0; }

int cublasGemmEx(Handle* handle, int turn_a, int turn_b, int m, int n, int k, void* alpha, char* a,
                 int a_type, int a_pitch, char* b, int b_type, int b_pitch, void* beta, char* c,
                 int c_type, int c_pitch, int compute, int) {
  const bool is_double = a_type == kF64;
  if (a_type != b_type || c_type != (is_double ? kF64 : kF32) ||
      compute != (is_double ? kCompute64 : kCompute32) ||
      (a_type == kBF16 && Locked()->capability < 80)) {
    return kBlasNotSupported;
  }
  return (is_double ? gemm<double> : gemm<float>)(handle, alpha,
                                                  {a, a_type, a_pitch, turn_a != 0, m, k},
                                                  {b, b_type, b_pitch, turn_b != 0, k, n}, beta,
                                                  {c, c_type, c_pitch, false, m, n});
}
}
