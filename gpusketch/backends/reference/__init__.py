"""The "numpy" back end: short and plain. It is the specification of the other two."""

from gpusketch.backends.host import HostBackend
from gpusketch.backends.reference.count_from import count_from, locate
from gpusketch.backends.reference.dense import min_hashes, sum_columns, sum_signs
from gpusketch.backends.reference.hash_text import hash_text
from gpusketch.backends.reference.heaviest import heaviest
from gpusketch.backends.reference.multiplier import multiplier
from gpusketch.backends.reference.not_finite import first_not_finite
from gpusketch.backends.reference.project_sparse import project_sparse
from gpusketch.backends.reference.scatter_cells import (
    add_loads,
    scatter_edge_cells,
    scatter_key_cells,
)
from gpusketch.backends.reference.scatter_max import scatter_max
from gpusketch.backends.reference.scatter_signed import gather_signed, scatter_signed
from gpusketch.backends.reference.sum_equal import sum_equal
from gpusketch.backends.reference.summarise import summarise
from gpusketch.backends.reference.tile import tile


class ReferenceBackend(HostBackend):
    name = "numpy"
    description = "one thread; the reference for the others"

    def __init__(self, chunk_rows: int = 2**15) -> None:
        self.chunk_rows = chunk_rows

    hash_text = staticmethod(hash_text)
    summarise = staticmethod(summarise)
    scatter_signed = staticmethod(scatter_signed)
    gather_signed = staticmethod(gather_signed)
    heaviest = staticmethod(heaviest)
    tile = staticmethod(tile)
    multiplier = staticmethod(multiplier)
    project_sparse = staticmethod(project_sparse)
    first_not_finite = staticmethod(first_not_finite)
    sum_equal = staticmethod(sum_equal)
    sum_signs = staticmethod(sum_signs)
    sum_columns = staticmethod(sum_columns)
    min_hashes = staticmethod(min_hashes)
    scatter_max = staticmethod(scatter_max)
    locate = staticmethod(locate)
    count_from = staticmethod(count_from)
    scatter_key_cells = staticmethod(scatter_key_cells)
    scatter_edge_cells = staticmethod(scatter_edge_cells)
    add_loads = staticmethod(add_loads)
