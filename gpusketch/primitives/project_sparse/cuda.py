from gpusketch.arrays import Array, Triplets, slices
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import ENTRIES_PER_LAUNCH, ceil_div
from gpusketch.matrices import RandomMatrix

_RUN = 32  # kRun in project_sparse.cu.


def project_sparse(
    backend: DeviceBackend, matrix: RandomMatrix, triplets: Triplets, sums: Array
) -> None:
    slots = matrix.sparsity or matrix.n_components
    for some in slices(range(triplets.length), ENTRIES_PER_LAUNCH // slots):
        part = Triplets(
            triplets.rows[some], triplets.keys[some], triplets.values[some], triplets.offset
        )
        threads = slots * (part.length if matrix.sparsity else ceil_div(part.length, _RUN))
        backend.launch(f"project_sparse_{sums.dtype}", threads, matrix, part, sums)
