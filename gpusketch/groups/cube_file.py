"""Converts between a settled cube and the contents of its file."""

import json
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.arrays import INT64_MAX, objects, run_starts
from gpusketch.backends.interface import Backend
from gpusketch.errors import FileFormatError
from gpusketch.formats import old_cubes
from gpusketch.formats.parts import Part, SavedGroups, narrowed, with_prefix
from gpusketch.formats.versions import Saved
from gpusketch.groups.cube import Cube
from gpusketch.groups.labels import Labels
from gpusketch.groups.measure import Measure
from gpusketch.groups.recipe import Recipe
from gpusketch.groups.times import UNITS
from gpusketch.groups.totals import Totals
from gpusketch.keys.encoding import decode_key, encode_key
from gpusketch.sketches import saving
from gpusketch.sketches.declarations import class_of
from gpusketch.sketches.kind import Kind, State, stacked
from gpusketch.sketches.pairs import KeyNames, Pairs
from gpusketch.sketches.sketch import require_same_identity
from gpusketch.sketches.tallies import Tallies, Weights

GROUPED = "Grouped"
SKETCH_TABLE = "SketchTable"


def to_saved(cube: Cube) -> Saved:
    arrays = with_prefix({"labels": _ipc_of(cube.labels.columns)}, "")
    if cube.recipe is None:
        arrays |= with_prefix(measure_parts(cube.only_measure), "")
        return Saved(GROUPED, kind_parameters(cube.only_measure.kind), notes_of(cube), arrays)
    everyone = np.arange(len(cube.labels))
    totals = {}
    for place, measure in enumerate(cube.measures):
        if isinstance(measure, Measure):
            arrays |= with_prefix(measure_parts(measure), f"{place}.")
        else:
            totals[str(place)] = measure.as_struct(everyone)
    arrays |= with_prefix({"totals": _ipc_of(totals)}, "")
    return Saved(SKETCH_TABLE, table_parameters(cube), notes_of(cube), arrays)


def from_saved(saved: Saved, source: str, backend: Backend) -> Cube:
    """The cube that a file holds. `source` names the file in messages."""
    if saved.kind == SKETCH_TABLE:
        return _table_from_saved(saved, source, backend)
    kind = kind_of_parameters(saved.parameters, source)
    with saving.reading(saved, source):
        labels = _labels_in(saved.arrays.pop("labels").tobytes(), backend.host)
        old_slabs = None
        if old_cubes.is_old(saved):
            sketches = old_cubes.upgrade(saved, len(labels), source)
            old_slabs = _stacked_sketches(kind, sketches, source, backend)
        groups = SavedGroups(saved, len(labels), "", True)
        measure = restored_measure(kind, groups, backend, old_slabs)
        return with_notes(Cube((measure,), labels), saved.scalars)


def _table_from_saved(saved: Saved, source: str, backend: Backend) -> Cube:
    with saving.reading(saved, source):
        recipe = Recipe.from_json(saved.parameters["recipe"])
        labels = _labels_in(saved.arrays.pop("labels").tobytes(), backend.host)
        totals = _columns_in(saved.arrays.pop("totals").tobytes())
        rows = totals["0"].field("count").to_numpy()
        if len(rows) != len(labels):
            raise ValueError("its totals do not fit its groups")
        measures: list[Measure | Totals] = []
        names = ["rows", *(each.name for each in recipe.measures)]
        for place, (name, kind) in enumerate(
            zip(names, [None, *saved.parameters["kinds"]], strict=True)
        ):
            if kind is None:
                measures.append(Totals.from_struct(totals[str(place)], name, rows, backend))
            else:
                groups = SavedGroups(saved, len(labels), f"{place}.", True)
                measures.append(restored_measure(kind_of_parameters(kind, source), groups, backend))
        return with_notes(Cube(tuple(measures), labels, recipe), saved.scalars)


def table_parameters(cube: Cube) -> dict[str, Any]:
    """A `SketchTable`'s recipe, and the parameters of each measure that is a sketch."""
    kinds = [kind_parameters(x.kind) if isinstance(x, Measure) else None for x in cube.measures[1:]]
    return {"recipe": cube.recipe, "kinds": kinds}


def notes_of(cube: Cube) -> dict[str, Any]:
    """What a cube knows of its columns of times, if anything."""
    return {name: note for name in ("units", "unfilled") if (note := getattr(cube, name))}


def with_notes(cube: Cube, notes: dict[str, Any]) -> Cube:
    """Undoes `notes_of`, and takes those entries out of the dict."""
    units = dict(notes.pop("units", {}))
    unfilled = notes.pop("unfilled", None)
    columns = list(cube.labels.columns)
    known = {name: unit for name, unit in units.items() if name in columns and unit in UNITS}
    return replace(cube, units=known, unfilled=unfilled if unfilled in columns else None)


def kind_parameters(kind: Kind[Any]) -> dict[str, Any]:
    return {"kind": class_of(kind).__name__, **kind.saved_parameters()}


def kind_of_parameters(parameters: dict[str, Any], source: str) -> Kind[Any]:
    """Makes the kind that `kind_parameters` described."""
    own = dict(parameters)
    name = str(own.pop("kind", None))
    return saving.saved_kind(name, own, source)


def measure_parts(measure: Measure) -> dict[str, Part]:
    """The parts of a settled measure: its small groups, and then its large ones."""
    groups, keys, _ = measure.pairs
    parts: dict[str, Part] = {
        "slab_of": narrowed(measure.slab_of),
        "sizes": narrowed(np.diff(run_starts(groups, measure.n_groups))),
        "keys": narrowed(keys),
        **total_parts(measure),
        **tally_parts(measure.held, "held.", True),
        **tally_parts(measure.large.tallies, "large.", False),
    }
    if measure.kind.names_keys:
        names = json.dumps(list(map(encode_key, measure.names.keys)), separators=(",", ":"))
        parts |= {"named": measure.names.bits, "names": names.encode()}
    if measure.unknown_rows is not None:
        parts["unknown_rows"] = measure.unknown_rows.astype(np.uint8)
    large = measure.kind.saved_parts(measure.large)
    return parts | {f"large.{name}": part for name, part in large.items()}


def total_parts(measure: Measure) -> dict[str, Any]:
    return {"real_totals" if measure.is_real else "totals": narrowed(measure.pairs.totals)}


def tally_parts(tallies: Tallies, prefix: str, with_weights: bool) -> dict[str, Any]:
    """A slab's bounds on its weights are left to its kind, which saves those that it needs."""
    columns = {"rows": tallies.rows.astype(np.int64), "missing": tallies.missing.astype(np.int64)}
    if with_weights and tallies.uneven_weights is not None:
        columns |= tallies.uneven_weights._asdict()
    return {prefix + name: narrowed(each) for name, each in columns.items()}


def restored_measure(
    kind: Kind[Any], saved: SavedGroups, backend: Backend, large: State[Any] | None = None
) -> Measure:
    """Takes a measure's parts out of a file; but not those of its slabs, if they are given."""
    slab_of = saved.widened("slab_of", np.int32, saved.n_groups)
    slabs = np.sort(slab_of[slab_of != -1])
    if not np.array_equal(slabs, np.arange(len(slabs))):
        raise ValueError("its groups and its slabs do not fit each other")
    if large is None:
        saved_large = saved.within("large.", len(slabs))
        large = kind.restore(saved_large, restored_tallies(saved_large, False), backend)
    held = restored_tallies(saved.within("held.", saved.n_groups), saved.has("held.magnitude"))
    pairs = _restored_pairs(kind, saved)
    names = _restored_names(saved, pairs) if kind.names_keys else KeyNames()
    empty = Measure.empty(kind, backend)
    measure = replace(empty, large=large, slab_of=slab_of, held=held, pairs=pairs, names=names)
    if saved.has("unknown_rows"):
        measure = replace(measure, unknown_rows=saved.whole_numbers("unknown_rows", 1) > 0)
    measure.make_room(0)
    return measure.settled()  # In format 2, a large group's tracked keys are pairs.


def restored_tallies(saved: SavedGroups, has_weights: bool) -> Tallies:
    rows = saved.whole_numbers("rows", INT64_MAX)
    missing = saved.whole_numbers("missing", INT64_MAX)
    if (missing > rows).any():
        raise ValueError("its groups have more missing rows than rows")
    if not has_weights:
        return Tallies(rows, missing)
    weights = Weights.checked(*(saved.real_numbers(name, np.inf) for name in Weights._fields))
    return Tallies(rows, missing, weights)


def _restored_pairs(kind: Kind[Any], saved: SavedGroups) -> Pairs:
    n_pairs = saved.length_of("keys")
    sizes = saved.whole_numbers("sizes", n_pairs)
    if sizes.sum() != n_pairs:
        raise ValueError("its pairs do not fit its groups")
    groups = np.repeat(np.arange(saved.n_groups, dtype=np.int32), sizes)
    keys = saved.widened("keys", np.uint64, n_pairs)
    if kind.deleting_kind:
        totals = saved.widened("totals", np.int64, n_pairs, 1).astype(np.int8)
    elif saved.has("real_totals") and not kind.needs_whole_weights:
        totals = saved.widened("real_totals", np.float64, n_pairs)
    else:
        totals = saved.widened("totals", np.int64, n_pairs)
    if not (((groups[1:] > groups[:-1]) | (keys[1:] > keys[:-1])).all() and totals.all()):
        raise ValueError("its pairs are out of place")
    return Pairs(groups, keys, totals)


def _restored_names(saved: SavedGroups, pairs: Pairs) -> KeyNames:
    keys = objects([decode_key(each) for each in json.loads(saved.shared_bytes("names"))])
    names = KeyNames().including(saved.widened("named", np.uint64, len(keys)), keys)
    if not np.isin(pairs.keys, names.bits).all():
        raise ValueError("some of its pairs' keys have no name")
    return names


def _stacked_sketches(
    kind: Kind[Any], sketches: list[Saved], source: str, backend: Backend
) -> State[Any]:
    try:
        states = [saving.from_saved(each, source, backend) for each in sketches]
    except FileFormatError as error:
        raise ValueError("one of its large groups cannot be read") from error
    for state in states:
        require_same_identity(kind, state.kind)
    return stacked(kind, states, backend)


def _labels_in(data: bytes, host: Backend) -> Labels:
    columns = _columns_in(data)
    labels = Labels.in_order(columns, host) if columns else Labels()
    if labels is None:
        raise ValueError("two of its groups have one label")
    return labels


def _columns_in(data: bytes) -> dict[str, Any]:
    if b"pandas.period" in data:
        import_module("pandas.core.arrays.arrow.extension_types")  # It registers that type.
    try:
        table = pa.ipc.open_stream(data).read_all()
        table.validate(full=True)
        return {name: table[name].combine_chunks() for name in table.column_names}
    except (OSError, pa.ArrowException) as error:
        raise ValueError(f"its labels or totals cannot be read ({error})") from error


def _ipc_of(columns: dict[str, Any]) -> bytes:
    table = pa.table(columns)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())
