"""A settled cube's answers, as Arrow tables in the order of its labels."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.arrays import Reals
from gpusketch.errors import CounterOverflowError, InvalidValueError, in_terms, warn
from gpusketch.sketches.base import declaration_of
from gpusketch.sketches.grouped.cube import Cube, prepare_adding
from gpusketch.sketches.grouped.heavy_keys import places_by_size
from gpusketch.sketches.grouped.label_values import of_objects
from gpusketch.sketches.grouped.pairs import Pairs

ENDS = ("value", "lower", "upper")


def answer_table(cube: Cube, name: str, *asked: Any, **named: Any) -> Any:
    """An array as the argument gives each group a row for each of its items, and them a column."""
    exact, n_groups = declaration_of(cube.slabs.template).by_group[name], len(cube.labels)
    arguments = (
        inspect.signature(exact)
        .bind(cube.pairs, n_groups, cube.slabs.kind, *asked, **named)
        .arguments
    )
    given = dict(list(arguments.items())[3:])
    with np.errstate(over="ignore"):
        found = _of_pairs(
            cube, lambda pairs: exact(pairs, n_groups, cube.slabs.kind, *given.values())
        )
    if len(large := np.flatnonzero(cube.slab_of >= 0)):
        slabs: Any = cube.slabs
        if cube.heavy is not None:
            slabs, add_pairs = prepare_adding(slabs.to(slabs.backend), cube.pairs, cube.slab_of)
            add_pairs()
        estimates = slabs.answers(
            name, cube.slab_of[large].astype(np.int64), cube.tallies.at(large), *given.values()
        )
        found[:, large] = estimates.reshape(3, len(large), -1)
    if not declaration_of(cube.slabs.template).takes_values and np.isinf(found[0]).any():
        raise CounterOverflowError(
            f"a group's {name} is more than a float holds; scale the weights down"
        )
    order, width = cube.labels.order, found.shape[2]
    columns = {
        key: np.tile(np.ravel(each), n_groups) for key, each in given.items() if np.ndim(each)
    }
    columns |= {
        end: pa.array(each[order].ravel(), from_pandas=True)
        for end, each in zip(ENDS, found, strict=True)
    }
    return labelled(cube, np.repeat(order, width), columns)


def top_table(cube: Cube, k: int) -> Any:
    """The intervals are certain: a key's total while it was held, and the doubt of the rest."""
    heavy, pairs, n_groups, host = cube.heavy, cube.pairs, len(cube.labels), cube.slabs.backend.host
    if heavy is None:
        raise InvalidValueError("top needs keys to choose from; group a CountSketch with track=n")
    places = places_by_size(pairs.groups, np.abs(pairs.totals, dtype=float), n_groups, host)
    least = np.zeros(n_groups)
    least[pairs.groups[places == k - 1]] = np.abs(pairs.totals[places == k - 1])
    if k and (n_doubtful := np.count_nonzero(heavy.doubts(n_groups) > least)):
        warn(
            f"in {n_doubtful:,} groups heavier keys may be hidden; give a larger "
            f"{in_terms('track=', '--track')} than {heavy.track}"
        )
    pairs, places = pairs.at(places < k), places[places < k]
    pairs = pairs.at(np.lexsort((places, np.argsort(cube.labels.order)[pairs.groups])))
    totals, rounding = pairs.totals.astype(float), cube.tallies.rounding[pairs.groups]
    rounding, slacks = (
        rounding + np.spacing(np.abs(totals)) * (np.abs(totals) >= 2**53),
        heavy.slacks(pairs, n_groups),
    )
    lower = (
        totals - rounding - slacks if cube.tallies.may_delete else np.maximum(totals - rounding, 0)
    )
    keys = of_objects(heavy.names_of(pairs.keys).tolist(), host)
    return labelled(
        cube,
        pairs.groups,
        {"key": keys, "value": totals, "lower": lower, "upper": totals + rounding + slacks},
    )


def labelled(cube: Cube, groups: Any, columns: dict[str, Any]) -> Any:
    labels = cube.labels.at(groups)
    return pa.table(
        {f"{name} (group)" if name in columns else name: each for name, each in labels.items()}
        | columns
    )


def _of_pairs(cube: Cube, exact: Callable[[Pairs], Reals]) -> Reals:
    """3 x groups x questions. Answers that float sums can reach grow with the totals' sizes."""
    pairs, rounding = cube.pairs, cube.tallies.rounding
    value = exact(pairs)
    ends = [value, value]
    if rounding.any() and not cube.slabs.kind.deleting_kind:
        sizes, everyone = np.abs(pairs.totals), np.arange(len(rounding), dtype=np.int32)
        lost = Pairs(
            np.append(pairs.groups, everyone),
            pairs.keys,
            np.append(sizes + rounding[pairs.groups], rounding),
        )
        ends = [
            exact(pairs._replace(totals=np.maximum(sizes - rounding[pairs.groups], 0))),
            exact(lost),
        ]
    elif value.ndim == 1 and value.max(initial=0) >= 2**53:
        slip = value * (value >= 2**53) * (cube.tallies.rows + 2) * 2.0**-52
        ends = [value - slip, value + slip]
    return np.array([each if each.ndim == 2 else each[:, None] for each in (value, *ends)])
