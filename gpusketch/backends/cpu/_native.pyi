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
