from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def instruction_sets() -> list[str]: ...

class Chunk:
    def __init__(
        self,
        keys: _Array | None,
        weights: _Array | None,
        missing: _Array | None,
        whole_weight: int,
        real_weight: float,
    ) -> None: ...

class Matrix:
    is_mostly_zero: bool
    def __init__(
        self,
        seed: int,
        hadamard_rows: _Array | None,
        scale: float,
        p: float,
        law: int,
        n_components: int,
        threshold: int,
        sparsity: int,
        run_bits: int,
    ) -> None: ...

class HadamardTile:
    def __init__(self, matrix: Matrix, first_key: int, n_columns: int) -> None: ...

class Lookups:
    nbytes: int
    def __init__(self, engine: Engine, matrix: Matrix, first_key: int, n_columns: int) -> None: ...

class Engine:
    def __init__(self, instruction_set: str, threads: int) -> None: ...
    def hash_text(self, data: _Array, starts: _Array, ends: _Array, out: _Array) -> bool: ...
    def summarise(self, chunk: Chunk) -> tuple[int, int] | tuple[float, float]: ...
    def heaviest(self, chunk: Chunk, count: int, salt: int) -> bytes: ...
    def scatter_signed(
        self, table: _Array, coefficients: _Array, fold: tuple[int, int], chunk: Chunk
    ) -> None: ...
    def gather_signed(
        self, table: _Array, coefficients: _Array, fold: tuple[int, int], chunk: Chunk, out: _Array
    ) -> None: ...
    def tile(self, matrix: Matrix, first_key: int, out: _Array) -> None: ...
    def add_lookups(self, lookups: Lookups, points: _Array, sums: _Array) -> None: ...
    def add_hadamard(self, tile: HadamardTile, points: _Array, sums: _Array) -> None: ...
    def project_sparse(
        self, matrix: Matrix, rows: _Array, keys: _Array, values: _Array, offset: int, sums: _Array
    ) -> None: ...
    def all_finite(self, points: _Array) -> bool: ...
