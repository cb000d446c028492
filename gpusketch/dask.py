"""Sketches and projections of Dask collections. Only parameters and sketches travel.

Each worker picks its own back end, and integer state equals what one machine would have made.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from gpusketch.sketches.base import arguments_of, declaration_of, require_combinable
from gpusketch.sketches.grouped.grouped import Grouped

try:
    import dask
    import dask.array
except ImportError as error:
    raise ImportError("gpusketch.dask needs Dask; install gpusketch's dask extra") from error

from gpusketch.arrays import is_a
from gpusketch.errors import InvalidTypeError, InvalidValueError, type_name
from gpusketch.inputs.points.base import not_numbers
from gpusketch.projections import base
from gpusketch.sketches.base import Sketch

__all__ = ["project", "sketch"]

AnySketch = TypeVar("AnySketch", bound=Sketch | Grouped)

_FAN_IN = 4


def sketch(template: AnySketch, keys: Any, weights: Any = None, *, by: Any = None) -> AnySketch:
    """Sketch each partition where it lives, merge in a tree, and return the sketch.

    Args:
        template: An empty sketch, which stays so. The result has its parameters and its back end.
        keys: A 1-D Dask array, a series, or a frame for composite keys. For a `GraphSketch`, a
            frame of two columns or a pair (u, v).
        weights: A Dask array or series with the same partitions, the name of a column of `keys`,
            or one number.
        by: For a `Grouped`, the labels: a Dask collection, or the names of columns of `keys`. A
            pair (labels, keys) as `keys` does as well.
    """
    is_grouped = isinstance(template, Grouped)
    plain: Any = template.template if isinstance(template, Grouped) else template
    if is_grouped != (by is not None or (is_grouped and isinstance(keys, tuple))):
        raise InvalidTypeError("by= and a Grouped template go together; give both or neither")
    if not isinstance(plain, Sketch):
        raise InvalidTypeError(f"template must be an empty sketch, not {type_name(template)}")
    require_combinable(plain, plain)
    if template.n_updates:
        raise InvalidValueError(
            f"the template already has {template.n_updates} updates; pass an empty sketch, and "
            "add this one to the result"
        )
    if isinstance(weights, str) and is_a(keys, "dask.dataframe", "DataFrame"):
        if weights not in keys.columns:
            raise InvalidValueError(f"keys has no column {weights!r}, only {list(keys.columns)}")
        keys, weights = keys.drop(columns=weights), keys[weights]
    if is_grouped:
        columns = _labels_and_keys(by, keys)
    else:
        columns = [keys] if declaration_of(plain).key_columns == 1 else _ends_of(keys, plain)
    if dask.is_dask_collection(weights):
        columns, weights = [*columns, weights], None
    elif np.ndim(weights):
        raise InvalidTypeError(f"weights is a {type_name(weights)}; make it a Dask collection too")
    make = partial(type(plain), **arguments_of(plain))
    fill = dask.delayed(partial(_filled, make, is_grouped, weights), "sketch")
    total = reduce_tree(list(map(fill, *_partitions(columns))), _added).compute()
    return cast(AnySketch, template + total)


def project(projection: base.Projection, X: Any) -> Any:
    """A lazy Dask array of ``projection.transform(X)``. X may be in chunks along both axes."""
    if not isinstance(projection, base.Projection):
        raise InvalidTypeError(f"expected a projection, not {type_name(projection)}")
    if is_a(X, "dask.dataframe", "DataFrame"):
        X = X.to_dask_array()
    if not isinstance(X, dask.array.Array):
        raise InvalidTypeError(f"X must be a Dask array or frame, not {type_name(X)}")
    if X.ndim == 1:
        return project(projection, X[None])[0]
    if X.ndim != 2 or np.isnan(X.shape[1]):
        raise InvalidValueError(
            f"X must be a matrix with a known number of columns, not of shape {X.shape}"
        )
    if X.dtype.kind not in "biuf":
        raise not_numbers("X", X.dtype)
    base.check_width(projection, X.shape[1])
    dtype = np.float64 if X.dtype.kind == "f" and X.dtype.itemsize >= 8 else projection.least_dtype
    parts = X.map_blocks(
        partial(_image, projection, dtype, np.cumsum([0, *X.chunks[1]]).tolist()),
        chunks=(X.chunks[0], (1,) * X.numblocks[1], (projection.n_components,)),
        new_axis=2,
        meta=np.empty((0, 0, 0), dtype),
    )
    return parts.sum(axis=1, dtype=dtype)


def reduce_tree(parts: list[Any], join: Callable[..., Any]) -> Any:
    """Of delayed values. `join` must change none of its arguments, since a task may run twice."""
    while len(parts) > 1:
        groups = (parts[start : start + _FAN_IN] for start in range(0, len(parts), _FAN_IN))
        parts = [dask.delayed(join)(*group) for group in groups]
    return parts[0]


def _labels_and_keys(by: Any, keys: Any) -> list[Any]:
    if by is None or dask.is_dask_collection(by):
        return list(keys) if by is None else [by, keys]
    names = [by] if isinstance(by, str) else list(by)
    if not is_a(keys, "dask.dataframe", "DataFrame") or not set(names) < set(keys.columns):
        raise InvalidValueError(
            f"by is {by!r}; make keys a Dask frame of those columns and the keys"
        )
    return [keys[names], keys.drop(columns=names)]


def _ends_of(edges: Any, template: Sketch) -> list[Any]:
    if is_a(edges, "dask.dataframe", "DataFrame") and len(edges.columns) == 2:
        return [edges[name] for name in edges.columns]
    if isinstance(edges, tuple | list) and len(edges) == 2:
        return list(edges)
    raise InvalidTypeError(
        f"a {type(template).__name__} takes a Dask frame of two columns, or a pair (u, v)"
    )


def _partitions(columns: list[Any]) -> list[list[Any]]:
    first, parts = columns[0], []
    for column in columns:
        if isinstance(column, dask.array.Array):
            if column.ndim != 1:
                raise InvalidValueError(
                    f"expected a 1-D Dask array, not one of shape {column.shape}"
                )
            if isinstance(first, dask.array.Array) and not np.isnan(first.size + column.size):
                if len(column) != len(first):
                    raise InvalidValueError(f"got columns of {len(first)} and {len(column)} rows")
                column = column.rechunk(first.chunks)
        elif not is_a(column, "dask.dataframe", "Series", "DataFrame", "Index"):
            raise InvalidTypeError(
                f"expected a Dask array, series or frame, not {type_name(column)}; for data on "
                "this machine, call update"
            )
        parts.append(list(column.to_delayed()))
    if len(set(map(len, parts))) > 1:
        raise InvalidValueError(
            f"the columns have {' and '.join(str(len(part)) for part in parts)} partitions; take "
            "them from one frame, or partition them alike"
        )
    return parts


def _filled(make: Callable[[], Any], is_grouped: bool, weight: Any, *columns: Any) -> Any:
    part = Grouped(make()) if is_grouped else make()
    part.update(*columns, *([] if weight is None else [weight]))
    return part


def _added(*parts: Any) -> Any:
    total = parts[0].copy()
    for part in parts[1:]:
        total.merge(part)
    return total


def _image(
    projection: base.Projection, dtype: Any, offsets: list[int], block: Any, block_id: Any = None
) -> Any:
    try:
        return base.project(projection, block, offset=offsets[block_id[1]], part_dtype=dtype)[
            :, None
        ]
    except InvalidValueError as error:
        raise InvalidValueError(f"in the chunk {block_id[:2]}, {error}") from None
