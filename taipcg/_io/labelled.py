"""xarray's `DataArray`s, turned into plain arrays in a grid's order, and back."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import units

if TYPE_CHECKING:
    from .._geometry.grid import Grid

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
_DEFAULT_FILL = 9.969209968386869e36  # what netCDF holds where nothing was written


class Dimension(NamedTuple):
    """How an axis of a grid is labelled."""

    name: str | None  # None for the single layer of 2-D data
    labels: np.ndarray | None = None  # the data's coordinate, if it has one
    cells: np.ndarray | None = None  # the cell of each label; a repeated meridian shares one


def is_labelled(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("xarray"), "DataArray", ()))


def decoded(data: Any) -> Any:
    """Unpacked, and NaN where missing, even if it was opened raw."""
    if _PACKING & set(data.attrs):
        data = sys.modules["xarray"].decode_cf(data.to_dataset(name="_"), decode_times=False, decode_timedelta=False)[
            "_"
        ]
    is_unwritten = data.dtype.kind == "f" and data.values == data.dtype.type(
        min(_DEFAULT_FILL, float(np.finfo(data.dtype).max))
    )
    return data.where(~is_unwritten) if np.any(is_unwritten) else data


def _dimensions(grid: Grid, data: Any) -> Sequence[Dimension] | None:
    """A grid that was not made from xarray has no names. Then CF roles give the order, if they can."""
    if grid._dimensions:
        return grid._dimensions
    roles = {units.role(name, data[name].attrs): name for name in data.dims}
    names = [roles.get("z"), roles.get("lat", roles.get("y")), roles.get("lon", roles.get("x"))]
    is_known = len(grid.shape) == 3 and {name for name in data.dims if data.sizes[name] > 1} <= set(names)
    return [Dimension(name) for name in names] if is_known else None


def _cells(what: str, data: Any, dimension: Dimension) -> np.ndarray | None:
    """The cell of each entry of `data` along a dimension, or None if they are the cells in order."""
    name, labels, cells = dimension
    if labels is None or cells is None:
        return None
    if data.sizes[name] != len(labels):
        raise ValueError(f"{what} has {data.sizes[name]} entries along {name!r}, but the grid has {len(labels)}")
    if name in data.coords:
        own = data[name].values
        order, own_order = np.argsort(labels), np.argsort(own)
        if own.dtype.kind not in "iuf" or not np.allclose(own[own_order], labels[order], 1e-6, 1e-9 * np.ptp(labels)):
            raise ValueError(f"{what} has other values of {name!r} than the grid; interpolate it to the grid's")
        cells = cells[order][np.argsort(own_order)]
    return None if np.array_equal(cells, np.arange(len(cells))) else cells


def plain(what: str, value: Any, grid: Grid, without: int | None = None) -> Any:
    """`value` with the grid's axes, less the one `without`, and a size of 1 along any it lacks. Others pass through."""
    if not is_labelled(value):
        return value
    data, dimensions = decoded(value), _dimensions(grid, value)
    if dimensions is None:
        return data.values
    dimensions = [dimension for axis, dimension in enumerate(dimensions) if axis != without]
    names = [dimension.name for dimension in dimensions]
    for name, size in data.sizes.items():
        if name not in names and size != 1:
            raise ValueError(
                f"{what} has the dimension {name!r}, which is not among {[name for name in names if name]}; "
                f"take one slice, as with .isel({name}=0)"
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
    if dimensions := _dimensions(grid, source):
        for axis, dimension in enumerate(dimensions):
            if dimension.name in source.dims and (cells := _cells("f", source, dimension)) is not None:
                u = u.take(cells, axis)
        places = [source.dims.index(d.name) if d.name in source.dims else -1 for d in dimensions]
        u = u.transpose(np.argsort(places)).reshape(source.shape)
    return type(source)(u, source.coords, source.dims, "u")
