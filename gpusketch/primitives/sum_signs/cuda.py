from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import variant
from gpusketch.primitives.sum_equal.cuda import bounded_parts
from gpusketch.primitives.updates import Updates
from gpusketch.randomness import RowHashes


def sum_signs(backend: DeviceBackend, table: Array, hashes: RowHashes, summed: Updates) -> None:
    for threads, part in bounded_parts(summed, hashes.depth):
        backend.launch(variant("sum_signs", table), threads, table, hashes, part)
