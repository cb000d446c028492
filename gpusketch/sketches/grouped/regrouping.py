"""New groups from old ones: sums, roll-ups, windows and selections. The host makes them."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpusketch.arguments import real_number, whole_number
from gpusketch.arrays import Mask, Rows, as_words
from gpusketch.backends.interface import Backend
from gpusketch.errors import InvalidTypeError, InvalidValueError, brief
from gpusketch.inputs.arrow import objects_in
from gpusketch.keys import whole_fingerprints
from gpusketch.sketches.base import kind_and_state
from gpusketch.sketches.grouped.cube import Cube, prepare_adding
from gpusketch.sketches.grouped.heavy_keys import HeavyKeys
from gpusketch.sketches.grouped.label_values import table_fingerprints
from gpusketch.sketches.grouped.labels import Labels
from gpusketch.sketches.grouped.pairs import Pairs, runs
from gpusketch.sketches.grouped.tallies import GroupTallies


class Share(NamedTuple):
    """Some groups of a settled cube on the host, and the new group that each goes to."""

    cube: Cube
    sources: Rows
    targets: Rows
    sign: int = 1


def regrouped(template: Any, labels: Labels, shares: Sequence[Share]) -> Cube:
    """Settled, on the template's back end, which is a host's."""
    cube, n_groups = Cube.empty(template), len(labels)
    slabs, tallies, is_large, fresh = cube.slabs, cube.tallies, np.zeros(n_groups, bool), []
    for part, sources, targets, sign in shares:
        more = part.tallies.at(sources)
        tallies = tallies.plus(
            more._replace(may_delete=more.may_delete or sign < 0), targets, n_groups
        )
        is_large[targets[part.slab_of[sources] >= 0]] = True
        slabs, pairs = slabs.like(part.slabs), part.pairs.moved(sources, targets, len(part.labels))
        fresh.append(pairs._replace(totals=sign * pairs.totals))
    slab_of = np.where(is_large, np.cumsum(is_large) - 1, -1).astype(np.int32)
    cube = replace(cube, labels=labels, tallies=tallies, slab_of=slab_of, fresh=tuple(fresh))
    cube.require_weight(0)
    cube.require_memory()
    slabs = slabs.grown(int(is_large.sum()))
    for part, sources, targets, sign in shares:
        has_slab = part.slab_of[sources] >= 0
        slabs.add(
            part.slabs.like(slabs),
            part.slab_of[sources[has_slab]],
            slab_of[targets[has_slab]],
            sign,
        )
    return replace(
        cube, slabs=slabs, heavy=cube.heavy and _heavy_keys(cube.heavy, shares, n_groups)
    ).settled()


def of_sketch(template: Any, sketch: Any) -> Cube:
    """With one group, which has no label."""
    cube, state = (
        Cube.empty(template),
        kind_and_state(sketch, kind_and_state(template)[1].backend)[1],
    )
    slabs, is_real = (
        cube.slabs.holding(state),
        any(each.dtype.kind == "f" for each in state.arrays.values()),
    )
    gross = np.array([float(slabs.gross_of(state))])
    tallies = GroupTallies(
        np.array([state.n_updates]), np.array([state.n_missing]), gross, True, 2 * is_real, is_real
    )
    labels = Labels({}, np.zeros(1, np.uint64), np.zeros(1, np.int64))
    cube = replace(cube, slabs=slabs, labels=labels, tallies=tallies, slab_of=np.zeros(1, np.int32))
    if cube.heavy is None:
        return cube
    tracker = state.ledger.tracker
    is_held = (np.abs(tracker.totals) < 2**53) | is_real
    totals = tracker.totals[is_held].astype(float if is_real else np.int64)
    groups, credits = np.zeros(len(totals), np.int32), np.zeros(len(totals))
    if np.isfinite(tracker.uncounted):
        credits = tracker.slacks[is_held] - tracker.uncounted
    slabs, take_out = prepare_adding(
        slabs, Pairs(groups, tracker.bits[is_held], -totals), cube.slab_of
    )
    take_out()
    uncounted = max(
        tracker.uncounted, (np.abs(tracker.totals) + tracker.slacks)[~is_held].max(initial=0)
    )
    heavy = replace(cube.heavy.knowing(tracker.bits, tracker.keys), uncounted=np.array([uncounted]))
    return replace(
        cube, slabs=slabs, pairs=Pairs(groups, tracker.bits[is_held], totals, credits), heavy=heavy
    )


def windows(labels: Labels, name: str, size: Any, host: Backend) -> tuple[Rows, Rows]:
    """Sources and targets: each group goes to all those that are alike but up to `size` later."""
    ticks, span, is_missing = _ticks(labels.columns[name], name, size)
    others = [column for other, column in labels.columns.items() if other != name]
    series = np.unique(
        table_fingerprints([*others, pa.array(is_missing)], host), return_inverse=True
    )[1]
    distinct, ranks = np.unique(ticks, return_inverse=True)
    # As Python's numbers where the earliest start would wrap.
    wraps = ticks.dtype.kind == "i" and int(ticks.min(initial=0)) - span < -(2**63)
    starts = np.searchsorted(
        distinct, (distinct.astype(object) if wraps else distinct) - span, "right"
    )
    order = np.argsort(places := series * len(distinct) + ranks)
    firsts = np.searchsorted(places[order], (places - ranks + starts[ranks])[order])
    sizes = np.arange(len(order)) - firsts + 1
    return order[runs(firsts, sizes)], np.repeat(order, sizes)


def passing(labels: Labels, name: str, test: Any, host: Backend) -> Mask:
    """A function is called once for each value that is not missing."""
    distinct, places = Labels.of({name: labels.columns[name]}, host)
    if callable(test):
        values = objects_in(distinct.columns[name])
        return np.array([each is not None and bool(test(each)) for each in values], bool)[places]
    wanted = (
        list(test) if isinstance(test, Iterable) and not isinstance(test, str | bytes) else [test]
    )
    return np.isin(places, distinct.find(as_words(whole_fingerprints(wanted, host))))


def _heavy_keys(heavy: HeavyKeys, shares: Sequence[Share], n_groups: int) -> HeavyKeys:
    uncounted, parts = np.zeros(n_groups), []
    for cube, sources, targets, _ in shares:
        assert cube.heavy is not None
        np.add.at(uncounted, targets, cube.heavy.doubts(len(cube.labels))[sources])
        parts.append((cube.heavy.bits, cube.heavy.keys))
    known = heavy.knowing(*map(np.concatenate, zip(*parts, strict=True))) if parts else heavy
    return replace(known, uncounted=uncounted)


def _ticks(column: Any, name: str, size: Any) -> tuple[NDArray[Any], Any, Mask]:
    """The labels as numbers, and the window's size in those."""
    for kind in (
        (pa.int64(), pa.date32(), pa.timestamp("us"))
        if column.type in (pa.string(), pa.large_string())
        else ()
    ):
        with suppress(pa.ArrowInvalid):  # As from a CSV, or from the names of folders.
            column = column.cast(kind)
            break
    is_missing, kind = column.is_null().to_numpy(zero_copy_only=False), column.type
    is_span = isinstance(size, timedelta | np.timedelta64)
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        local = pc.local_timestamp(column) if getattr(kind, "tz", None) and not is_span else column
        times = local.to_numpy(zero_copy_only=False)
        ticks, unit = (
            np.where(is_missing, 0, times.view(np.int64)),
            np.timedelta64(1, cast(Any, np.datetime_data(times.dtype))),
        )
        if not is_span and (ticks % (np.timedelta64(1, "D") // unit)).any():
            raise InvalidTypeError(
                f"{name!r} holds times and not days; give the window as a timedelta"
            )
        span = (
            np.timedelta64(size)
            if is_span
            else np.timedelta64(whole_number("size", size, 1, 10**5), "D")
        )
        if span > np.timedelta64(0, "s"):
            return ticks, int(-(-span // unit)), is_missing
        raise InvalidValueError(f"the window must be longer than 0, not {size}")
    column = column.storage if getattr(kind, "extension_name", "") == "pandas.period" else column
    if is_span or not (pa.types.is_integer(column.type) or pa.types.is_floating(column.type)):
        raise InvalidTypeError(
            f"a window of {brief(size)} does not suit {name!r}, which holds {kind}; roll numbers "
            "or periods by a number, and dates by days or a timedelta"
        )
    if pa.types.is_floating(kind):
        return (
            column.fill_null(0).to_numpy().astype(float),
            real_number("size", size, 1e-300, 1e300),
            is_missing,
        )
    return (
        column.cast(pa.int64()).fill_null(0).to_numpy(),
        whole_number("size", size, 1, 2**62),
        is_missing,
    )
