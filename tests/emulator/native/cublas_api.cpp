// The calls of cuBLAS that CuPy makes for a product of matrices: a triple loop, on a lazy stream.
#include "machine.h"

using namespace emulator;

namespace {

enum BlasStatus { kBlasSuccess = 0, kBlasInvalidValue = 7, kBlasNotSupported = 15 };

struct Handle {
  void* stream;
};

// Column-major, as in BLAS. `rows` and `columns` are those after any transposition.
template <class T>
struct Operand {
  T* data;
  int pitch;
  bool is_transposed;
  int rows, columns;

  T& operator()(int row, int column) const {
    return is_transposed ? data[u64(row) * pitch + column] : data[u64(column) * pitch + row];
  }

  bool is_valid(const Locked& machine) const {
    const u64 bytes = (&(*this)(rows - 1, columns - 1) + 1 - data) * sizeof(T);
    const Allocation* found = machine->memory.find(u64(data), bytes);
    return pitch >= (is_transposed ? columns : rows) && found &&
           found->kind == Allocation::kDevice && found->device == Machine::device;
  }
};

template <class T>
int gemm(Handle* handle, T alpha, Operand<T> a, Operand<T> b, T beta, Operand<T> c) {
  Locked machine;
  if (!a.is_valid(machine) || !b.is_valid(machine) || !c.is_valid(machine)) {
    return kBlasInvalidValue;
  }
  machine->log += "launch gemm\n";
  machine->enqueue(handle->stream, [=] {
    for (int column = 0; column < c.columns; ++column) {
      for (int row = 0; row < c.rows; ++row) {
        T sum = 0;
        for (int i = 0; i < a.columns; ++i) sum += a(row, i) * b(i, column);
        c(row, column) = alpha * sum + (beta == 0 ? 0 : beta * c(row, column));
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

int cublasSgemm_v2(Handle* handle, int turn_a, int turn_b, int m, int n, int k, float* alpha,
                   float* a, int a_pitch, float* b, int b_pitch, float* beta, float* c,
                   int c_pitch) {
  return gemm<float>(handle, *alpha, {a, a_pitch, turn_a != 0, m, k},
                     {b, b_pitch, turn_b != 0, k, n}, *beta, {c, c_pitch, false, m, n});
}

int cublasDgemm_v2(Handle* handle, int turn_a, int turn_b, int m, int n, int k, double* alpha,
                   double* a, int a_pitch, double* b, int b_pitch, double* beta, double* c,
                   int c_pitch) {
  return gemm<double>(handle, *alpha, {a, a_pitch, turn_a != 0, m, k},
                      {b, b_pitch, turn_b != 0, k, n}, *beta, {c, c_pitch, false, m, n});
}
}
