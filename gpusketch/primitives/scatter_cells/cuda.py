from types import SimpleNamespace

import numpy as np

from gpusketch.arrays import Array, Words
from gpusketch.backends.interface import DeviceBackend
from gpusketch.primitives.updates import Updates


def scatter_key_cells(
    backend: DeviceBackend, cells: Array, mix_keys: Words, updates: Updates
) -> None:
    shape = SimpleNamespace(keys=mix_keys, levels=len(cells), width=cells.shape[1])
    backend.launch("scatter_key_cells", updates.length, cells, shape, updates)


def spread_key_cells(
    backend: DeviceBackend, cells: Array, mix_keys: Words, updates: Updates
) -> None:
    shape = SimpleNamespace(keys=mix_keys, levels=len(cells), width=cells.shape[1])
    backend.launch("spread_key_cells", updates.length, cells, shape, updates)


def scatter_edge_cells(
    backend: DeviceBackend, cells: Array, mix_keys: Words, updates: Updates
) -> None:
    rounds, vertices, levels, _ = cells.shape
    shape = SimpleNamespace(keys=mix_keys, rounds=rounds, vertices=vertices, levels=levels)
    backend.launch("scatter_edge_cells", updates.length, cells, shape, updates)


def add_loads(backend: DeviceBackend, loads: Array, updates: Updates) -> None:
    backend.launch("add_loads", updates.length, loads, updates)


def edge_keys(backend: DeviceBackend, firsts: Array, seconds: Array) -> Array:
    edges = backend.empty((len(firsts),), np.uint64)
    backend.launch("edge_keys", len(edges), firsts, seconds, len(edges), edges)
    return edges
