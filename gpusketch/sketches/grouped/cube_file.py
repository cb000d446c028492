"""Between a settled cube and what a file holds."""

import json
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpusketch.arguments import whole_number
from gpusketch.backends.interface import Backend
from gpusketch.errors import brief
from gpusketch.formats.file import damaged, too_new
from gpusketch.formats.versions import Saved
from gpusketch.keys.encoding import decode_key, encode_key
from gpusketch.sketches.base import arguments_of, declaration_of, empty_sketch
from gpusketch.sketches.declarations import declarations
from gpusketch.sketches.grouped.cube import Cube
from gpusketch.sketches.grouped.label_values import table_fingerprints
from gpusketch.sketches.grouped.labels import Labels
from gpusketch.sketches.grouped.pairs import Pairs
from gpusketch.sketches.grouped.tallies import GroupTallies
from gpusketch.sketches.saving import require_known_parameters
from gpusketch.sketches.signed.tracking import objects

KIND = "Grouped"
_FLAGS = ("may_delete", "fineness", "is_real")


def to_saved(cube: Cube) -> Saved:
    pairs, tallies, n_groups = cube.pairs, cube.tallies, len(cube.labels)
    arrays = cube.slabs.arrays() | {
        "labels": _as_array(_ipc_of(cube.labels.columns)),
        "sizes": _narrowed(np.diff(pairs.starts(n_groups))),
        "keys": _narrowed(pairs.keys),
        "totals": _narrowed(pairs.totals),
        "slab_of": cube.slab_of,
        **{name: _narrowed(getattr(tallies, name)) for name in ("rows", "missing", "gross")},
    }
    if cube.heavy is not None and pairs.credits is not None:
        names = json.dumps(list(map(encode_key, cube.heavy.keys)), separators=(",", ":"))
        arrays |= {"credits": _narrowed(pairs.credits), "uncounted": cube.heavy.doubts(n_groups)}
        arrays |= {"named": cube.heavy.bits, "names": _as_array(names.encode())}
    template = cube.slabs.template
    parameters = {
        "kind": declaration_of(template).face.__name__,
        **cube.slabs.kind.saved_parameters(),
        **arguments_of(template),
    }
    return Saved(KIND, parameters, {name: int(getattr(tallies, name)) for name in _FLAGS}, arrays)


def from_saved(saved: Saved, source: str, backend: Backend) -> Cube:
    declared = declarations().get(str(saved.parameters.pop("kind", None)))
    if declared is None:
        raise too_new(source, "groups a kind of sketch that is unknown")
    require_known_parameters(declared, saved.parameters, source)
    try:
        cube = _restored(Cube.empty(empty_sketch(declared, saved.parameters, backend)), saved)
    except KeyError as error:
        raise damaged(source, f"it lacks {error}") from error
    except (
        TypeError,
        ValueError,
        ArithmeticError,
        IndexError,
        RecursionError,
        OSError,
        pa.ArrowException,
    ) as error:
        raise damaged(source, str(error)) from error
    for name in (*saved.scalars, *saved.arrays):
        raise too_new(source, f"has the unknown part {brief(name)}")
    return cube


def _restored(cube: Cube, saved: Saved) -> Cube:
    def taken(name: str, dtype: Any, length: int) -> NDArray[Any]:
        array = saved.arrays.pop(name)
        if array.shape != (length,) or not (
            np.can_cast(array.dtype, dtype) and np.isfinite(array).all()
        ):
            raise ValueError(f"its {name} do not fit its groups")
        return array.astype(dtype)

    labels = _labels_in(saved.arrays.pop("labels").tobytes(), cube.slabs.backend.host)
    n_groups, n_pairs = len(labels), len(saved.arrays["keys"])
    may_delete, fineness, is_real = (
        whole_number(name, saved.scalars.pop(name), 0, 2) for name in _FLAGS
    )
    sizes, rows, missing = (
        taken(name, np.int64, n_groups) for name in ("sizes", "rows", "missing")
    )
    tallies = GroupTallies(
        rows, missing, taken("gross", float, n_groups), bool(may_delete), fineness, bool(is_real)
    )
    slab_of = taken("slab_of", np.int32, n_groups)
    used = np.sort(slab_of[slab_of != -1])
    are_sound = (
        (np.minimum(sizes, missing) >= 0)
        & (sizes <= n_pairs)
        & (missing <= rows)
        & (tallies.gross >= 0)
    )
    if not (
        are_sound.all() and sizes.sum() == n_pairs and np.array_equal(used, np.arange(len(used)))
    ):
        raise ValueError("its groups hold numbers that no updates could have made")
    is_whole = not is_real or cube.slabs.kind.deleting_kind or cube.slabs.kind.needs_whole_weights
    totals = taken("totals", np.int64 if is_whole else float, n_pairs).astype(
        cube.pairs.totals.dtype if is_whole else float
    )
    pairs = Pairs(
        np.repeat(np.arange(n_groups, dtype=np.int32), sizes),
        taken("keys", np.uint64, n_pairs),
        totals,
    )
    heavy = cube.heavy
    if heavy is not None:
        pairs, keys = (
            pairs._replace(credits=taken("credits", float, n_pairs)),
            json.loads(saved.arrays.pop("names").tobytes()),
        )
        heavy = heavy.knowing(
            taken("named", np.uint64, len(keys)), objects(list(map(decode_key, keys)))
        )
        heavy = replace(heavy, uncounted=saved.take_array("uncounted", float, (n_groups,)))
        if not (np.isin(pairs.keys, heavy.bits).all() and (heavy.uncounted >= 0).all()):
            raise ValueError("its heavy keys do not fit its pairs")
    is_ordered = (pairs.groups[1:] > pairs.groups[:-1]) | (pairs.keys[1:] > pairs.keys[:-1])
    if not is_ordered.all() or (heavy is None and (slab_of[pairs.groups] >= 0).any()):
        raise ValueError("its pairs are out of place")
    slabs = cube.slabs.restored(saved, len(used))
    cube = Cube(slabs, pairs, heavy, labels=labels, tallies=tallies, slab_of=slab_of)
    cube.require_weight(0)
    return cube


def _labels_in(data: bytes, host: Backend) -> Labels:
    if b"pandas.period" in data:
        import_module("pandas.core.arrays.arrow.extension_types")
    table = pa.ipc.open_stream(data).read_all()
    table.validate(full=True)
    if not table.num_columns:
        return Labels()
    columns = {name: table[name].combine_chunks() for name in table.column_names}
    bits = table_fingerprints(list(columns.values()), host)
    order = np.argsort(bits)
    if (np.diff(bits[order]) == 0).any():
        raise ValueError("two of its groups have one label")
    return Labels(columns, bits[order], order)


def _ipc_of(columns: dict[str, Any]) -> bytes:
    sink, table = pa.BufferOutputStream(), pa.table(columns)
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def _as_array(data: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(data, np.uint8)


def _narrowed(numbers: NDArray[Any]) -> NDArray[Any]:
    """In the smallest type that holds them exactly."""
    for dtype in ("u1", "u2", "u4") if numbers.min(initial=0) >= 0 else ("i1", "i2", "i4"):
        fits = (
            np.iinfo(dtype).min
            <= numbers.min(initial=0)
            <= numbers.max(initial=0)
            <= np.iinfo(dtype).max
        )
        if fits and np.array_equal(narrow := numbers.astype(dtype), numbers):
            return narrow
    return numbers
