"""Adds keys or edges to cells of modular sums."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusketch.arrays import Words
from gpusketch.backends.cells import WIDE_PRIME, edge_code, edge_levels, key_code, key_places
from gpusketch.backends.interface import Updates
from gpusketch.backends.reference.present import present
from gpusketch.randomness import PRIME


def scatter_key_cells(cells: Words, mix_keys: Words, staged: Updates) -> None:
    keys, weights = present(staged, object)  # Products pass 64 bits.
    codes = np.column_stack([np.ones_like(keys), *key_code(keys, mix_keys)])
    levels, buckets = key_places(keys, mix_keys, *cells.shape[:2])
    amounts = weights[:, None] * codes.astype(object)
    _add(cells.reshape(-1, 3), levels * cells.shape[1] + buckets, amounts, WIDE_PRIME)


def scatter_edge_cells(cells: NDArray[np.uint32], mix_keys: Words, staged: Updates) -> None:
    edges, ends, weights = _proper_edges(staged)
    codes = np.column_stack([np.ones_like(edges), *edge_code(edges, mix_keys)]).astype(np.int64)
    amounts = weights[:, None] * codes % PRIME
    amounts, n_levels = np.concatenate([amounts, -amounts]), cells.shape[2]
    for round_, layer in enumerate(cells):
        places = ends * n_levels + edge_levels(edges, mix_keys, round_, n_levels)
        _add(layer.reshape(-1, 3), places.ravel(), amounts, PRIME)


def add_loads(loads: NDArray[np.int64], staged: Updates) -> None:
    _, ends, weights = _proper_edges(staged)
    for end in ends:
        np.add.at(loads, end, np.abs(weights))


def _proper_edges(staged: Updates) -> tuple[Words, NDArray[np.int64], NDArray[np.int64]]:
    edges, weights = present(staged, np.int64)
    ends = np.stack([edges >> 32, edges & 0xFFFFFFFF]).astype(np.int64)
    is_proper = ends[0] != ends[1]
    return edges[is_proper], ends[:, is_proper], weights[is_proper]


def _add(cells: NDArray[Any], places: NDArray[Any], amounts: NDArray[Any], modulus: int) -> None:
    used, groups = np.unique(places, return_inverse=True)
    sums = cells[used].astype(amounts.dtype)
    for word in range(3):
        np.add.at(sums[:, word], groups, amounts[:, word])
    cells[used] = sums % modulus
