import numpy as np

from gpusketch.arrays import Array, Triplets, as_words
from gpusketch.backends.interface import Backend
from gpusketch.matrices import RandomMatrix


def project_sparse(backend: Backend, matrix: RandomMatrix, triplets: Triplets, sums: Array) -> None:
    # A dense column costs more to make than a sort does, so bring equal keys together.
    order = slice(None) if matrix.sparsity else np.argsort(triplets.keys)
    rows = np.ascontiguousarray(triplets.rows[order], np.int64)
    keys = np.ascontiguousarray(as_words(triplets.keys[order]))
    values = np.ascontiguousarray(triplets.values[order], sums.dtype)
    backend.native.project_sparse(backend, matrix, rows, keys, values, triplets.offset, sums)
