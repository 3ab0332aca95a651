"""xarray's `DataArray`s, turned into plain arrays in a grid's order, and back."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import lazy, units

if TYPE_CHECKING:
    from .._geometry.grid import Grid

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
# What netCDF holds where nothing was written.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}


class Dimension(NamedTuple):
    """How an axis of a grid is labelled."""

    name: str | None  # None for the single layer of 2-D data
    labels: np.ndarray | None = None  # the data's coordinate, if it has one
    cells: np.ndarray | None = None  # the cell of each label; a repeated meridian shares one


def is_labelled(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("xarray"), "DataArray", ()))


def by_position(value: Any) -> Any:
    """Without labels, and still unread."""
    return value.variable if is_labelled(value) else value


def decoded(data: Any) -> Any:
    """Unpacked, and NaN where missing, even if it was opened raw."""
    if _PACKING & set(data.attrs):
        data = sys.modules["xarray"].decode_cf(data.to_dataset(name="_"), decode_times=False, decode_timedelta=False)[
            "_"
        ]
    if data.dtype.kind not in "iuf":
        return data
    is_missing = _left_missing(data.values, data.encoding, data.attrs)
    return data.where(~is_missing) if is_missing.any() else data


def _left_missing(values: np.ndarray, encoding: dict, attributes: dict) -> np.ndarray:
    """What CF counts as missing and xarray does not: default fills, marks of another precision, and invalid values."""
    scale, offset, stored = encoding.get("scale_factor", 1), encoding.get("add_offset", 0), encoding.get("dtype")
    stored = np.dtype(values.dtype if stored is None else stored)
    raw = np.round((values - offset) / scale) if stored.kind in "iu" else values
    marks = [*np.ravel(encoding.get("missing_value", []))]
    if stored.kind == "f" or (encoding.get("_FillValue") is None and "dtype" in encoding):
        marks.append(_DEFAULT_FILLS.get(stored.str[1:], np.nan))
    with np.errstate(over="ignore"):
        missing = np.isin(raw, np.array(marks, stored if stored.kind == "f" else np.float64))
    low, high = attributes.get("valid_range", (attributes.get("valid_min"), attributes.get("valid_max")))
    for limit, is_beyond in ((low, np.less), (high, np.greater)):
        if limit is not None and "dtype" in encoding:  # arithmetic drops the encoding, and outdates the limits
            missing |= is_beyond(raw if np.asarray(limit).dtype.kind in "iu" else values, limit)
    return missing


def _require_same_way(what: str, data: Any, names: list[Any], grid: Grid) -> None:
    """A plain grid has no labels to match, but can tell coordinates that run the other way or start elsewhere."""
    for axis, (name, centres) in enumerate(zip(names, grid.centres[::-1], strict=True)):
        if name in data.coords and 1 < data.sizes[name] == centres.size:
            own, centres, attributes = data[name].values.astype(np.float64), centres.ravel(), data[name].attrs
            is_down = units.upward_sign(str(name), own, attributes) == -1
            step = np.median(np.diff(own)) * (
                -1 if axis == 0 and (is_down or units.pascals_in(attributes.get("units"))) else 1
            )
            is_turned = "deg" in str(attributes.get("units")) and abs((own[0] - centres[0] + 180) % 360 - 180) > abs(
                step
            )
            if step * (centres[-1] - centres[0]) < 0 or (is_turned and grid.mesh.radius):
                raise ValueError(f"{what} lists {name!r} in another order than the grid; make it with Grid.from_xarray")


def _dimensions(what: str, grid: Grid, data: Any) -> Sequence[Dimension] | None:
    """A grid that was not made from xarray has no names. Then CF roles give the order, if they can."""
    if grid._dimensions:
        return grid._dimensions
    roles = {units.role(name, data[name].attrs): name for name in data.dims}
    names = [roles.get("z"), roles.get("lat", roles.get("y")), roles.get("lon", roles.get("x"))]
    is_known = len(grid.shape) == 3 and {name for name in data.dims if data.sizes[name] > 1} <= set(names)
    if not is_known:
        return None
    _require_same_way(what, data, names, grid)
    return [Dimension(name) for name in names]


def _cells(what: str, data: Any, dimension: Dimension) -> np.ndarray | None:
    """The cell of each entry of `data` along a dimension, or None if they are the cells in order."""
    name, labels, cells = dimension
    if labels is None or cells is None:
        return None
    if data.sizes[name] != len(labels):
        raise ValueError(f"{what} has {data.sizes[name]} entries along {name!r}, but the grid has {len(labels)}")
    if name in data.coords:
        own = data[name].values
        order, own_order, slack = np.argsort(labels), np.argsort(own), 1e-9 * np.ptp(labels) if len(labels) else 0.0
        if own.dtype.kind not in "iuf" or not np.allclose(own[own_order], labels[order], 1e-6, slack):
            raise ValueError(f"{what} has other values of {name!r} than the grid; relabel or interpolate it to match")
        cells = cells[order][np.argsort(own_order)]
    return None if np.array_equal(cells, np.arange(len(cells))) else cells


def restricted(dimensions: Sequence[Dimension], index: tuple[Any, ...]) -> tuple[Dimension, ...]:
    """The dimensions of a part of a grid."""
    parts = []
    for (name, labels, cells), part in zip(dimensions, index, strict=False):
        if labels is not None and cells is not None and part != slice(None):
            kept = (part.start <= cells) & (cells < part.stop)
            labels, cells = labels[kept], cells[kept] - part.start
        parts.append(Dimension(name, labels, cells))
    return tuple(parts)


def entries(what: str, data: Any, grid: Grid) -> dict[Any, np.ndarray] | None:
    """By horizontal dimension, the entries of `data` that lie in a part of a grid; None unless it covers the whole."""
    whole, found = grid._whole, {}
    dimensions = _dimensions(what, whole, data)
    if dimensions is None:  # then its dimensions are the grid's, in order
        names = [None] * len(whole.shape) + [*data.dims] * (data.ndim > 1)
        dimensions = [Dimension(name if data.sizes.get(name) != 1 else None) for name in names[-len(whole.shape) :]]
    for dimension, size, part in list(zip(dimensions, whole.shape, grid.local, strict=False))[1:]:
        if dimension.name in data.dims:
            if data.sizes[dimension.name] != (size if dimension.labels is None else len(dimension.labels)):
                return None
            cells, own = _cells(what, data, dimension), np.arange(size)[part]
            found[dimension.name] = own if cells is None else np.flatnonzero(np.isin(cells, own))
    return found


def part_of(what: str, value: Any, grid: Grid) -> Any:
    """A `DataArray`, read into memory: but only the entries in `grid`, if that is a part. Others pass through."""
    if not is_labelled(value):
        return value
    lists = ((entries(what, value, grid) if grid._is_part else None) or {}).items()
    for name, wanted in sorted(lists, key=lambda item: np.any(np.diff(item[1]) > 1)):
        if len(wanted) and wanted[-1] - wanted[0] < len(wanted):
            value = value.isel({name: slice(wanted[0], wanted[-1] + 1)})
        else:
            value = _scattered(value, name, wanted)
    return value.copy(deep=False, data=value.values)


def _scattered(data: Any, name: Any, wanted: np.ndarray) -> Any:
    def read(stretch: slice, places: np.ndarray) -> np.ndarray:
        return data.variable.isel({name: stretch}).values.take(places, data.get_axis_num(name))

    # Coordinates along scattered cells would be read one value at a time.
    others = [key for key, coordinate in data.coords.items() if name in coordinate.dims and key != name]
    values = np.concatenate(lazy.in_stretches(wanted, read), data.get_axis_num(name))
    return data.drop_vars(others).isel({name: wanted}).copy(data=values)


def plain(what: str, value: Any, grid: Grid, without: int | None = None) -> Any:
    """`value` with the grid's axes, less the one `without`, and a size of 1 along any it lacks. Others pass through."""
    if not is_labelled(value):
        return value
    data, dimensions = decoded(value), _dimensions(what, grid, value)
    if dimensions is None:
        return data.values
    dimensions = [dimension for axis, dimension in enumerate(dimensions) if axis != without]
    names = [dimension.name for dimension in dimensions]
    for name, size in data.sizes.items():
        if name not in names and size != 1:
            raise ValueError(
                f"{what} has the dimension {name!r}, which is not among {[name for name in names if name]}; "
                "take one slice if it is a time, or interpolate to the grid's cells if it is staggered"
            )
    array = data.transpose(*(name for name in names if name in data.dims), ...).values
    array = array.reshape([data.sizes.get(name, 1) for name in names])
    for axis, dimension in enumerate(dimensions):
        if dimension.name in data.dims and (cells := _cells(what, data, dimension)) is not None:
            entries, array = array, array.take(np.unique(cells, return_index=True)[1], axis)
            slack = 1e-5 * float(np.fmax.reduce(np.abs(entries), axis=None, initial=0))
            if not np.allclose(array.take(cells, axis), entries, 0, slack, equal_nan=True):
                raise ValueError(f"{what} has two different values on the meridian that {dimension.name!r} repeats")
    return array


def like(source: Any, u: np.ndarray, grid: Grid) -> Any:
    """A field in the grid's order, on the dimensions and coordinates of `source`."""
    if dimensions := _dimensions("f", grid, source):
        for axis, dimension in enumerate(dimensions):
            if dimension.name in source.dims and (cells := _cells("f", source, dimension)) is not None:
                u = u.take(cells, axis)
        places = [source.dims.index(d.name) if d.name in source.dims else -1 for d in dimensions]
        u = u.transpose(np.argsort(places)).reshape(source.shape)
    return type(source)(u, source.coords, source.dims, "u")
