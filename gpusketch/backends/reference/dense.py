"""The primitives in which each key changes every counter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Words
from gpusketch.backends.interface import RUN_LENGTH, Updates
from gpusketch.backends.reference.present import present
from gpusketch.backends.reference.row_hash import hash_rows
from gpusketch.backends.reference.tile import tile_at
from gpusketch.matrices import RandomMatrix
from gpusketch.randomness import SIGNS_PER_HASH, RowHashes, mix


def sum_signs(table: NDArray[Any], hashes: RowHashes, summed: Updates) -> None:
    depth, width = table.shape
    for part in _runs(summed, table.size):
        words = hash_rows(summed.keys[part, None], hashes.coefficients.T, hashes.fold)
        octets = words.astype("<u4").view(np.uint8).reshape(len(words), depth, -1, 4)
        bits = np.unpackbits(octets, axis=3, count=SIGNS_PER_HASH, bitorder="little")
        signs = 1 - 2 * bits.reshape(len(words), depth, -1)[..., :width].view(np.int8)
        table += np.einsum("k,krc->rc", summed.weights[part], signs)


def sum_columns(sums: NDArray[np.float64], matrix: RandomMatrix, summed: Updates) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, summed.length, RUN_LENGTH):
            run = Updates(*(column[start : start + RUN_LENGTH] for column in summed[:2]))
            partial = np.zeros_like(sums)
            for part in _runs(run, matrix.n_components):
                tile, weights = tile_at(matrix, run.keys[part], np.float64), run.weights[part]
                partial += weights @ tile, np.abs(weights) @ np.abs(tile)
            sums += partial


def min_hashes(words: Words, mix_keys: Words, staged: Updates) -> None:
    keys, weights = present(staged, np.float64)
    distinct = Updates(np.unique(keys[weights != 0]))
    for part in _runs(distinct, len(words)):
        drawn = mix(distinct.keys[part, None], mix_keys.T)
        np.maximum(words, drawn.max(axis=0), out=words)


def _runs(summed: Updates, counters: int) -> Iterator[slice]:
    step = min(max(2**21 // counters, 1), RUN_LENGTH)
    return (slice(start, start + step) for start in range(0, summed.length, step))
