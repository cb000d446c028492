from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.matrices import RandomMatrix
from gpusketch.primitives.sum_equal.cuda import bounded_parts
from gpusketch.primitives.updates import Updates


def sum_columns(backend: DeviceBackend, sums: Array, matrix: RandomMatrix, summed: Updates) -> None:
    for threads, part in bounded_parts(summed, matrix.n_components):
        backend.launch("sum_columns", threads, sums, matrix, part)
