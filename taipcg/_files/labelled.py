"""xarray's `DataArray`s, turned into plain arrays in a grid's order, and back."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._geometry.cells import Cells
from . import lazy, units
from .decoding import decoded


class Dimension(NamedTuple):
    """How an axis of a grid is labelled."""

    name: str | None  # None for the single layer of 2-D data
    labels: np.ndarray | None = None  # the data's coordinate, if it has one
    cells: np.ndarray | None = None  # the cell of each label; a repeated meridian shares one


def _restricted(dimensions: Sequence[Dimension], index: tuple[Any, ...]) -> tuple[Dimension, ...]:
    """The dimensions of a part of a grid."""
    parts = []
    for (name, labels, cells), part in zip(dimensions, index, strict=False):
        if labels is not None and cells is not None and part != slice(None):
            kept = (part.start <= cells) & (cells < part.stop)
            labels, cells = labels[kept], cells[kept] - part.start
        parts.append(Dimension(name, labels, cells))
    return tuple(parts)


@dataclass(frozen=True, eq=False)
class Frame:
    """Cells, and how xarray labels the axes of their whole, if they came from it."""

    cells: Cells
    labels: tuple[Dimension, ...] = ()

    @property
    def whole(self) -> Frame:
        return Frame(self.cells.whole, self.labels)

    @property
    def dimensions(self) -> tuple[Dimension, ...]:
        return _restricted(self.labels, self.cells.local) if self.cells.is_part else self.labels


class Stripped(NamedTuple):
    """A value without its labels, and what it takes to put them on another field."""

    array: Any
    source: Any = None  # the DataArray, if it was one
    axes: Sequence[tuple[str | None, np.ndarray | None]] = ()  # per axis of the grid: its name, and each entry's cell

    def relabel(self, field: np.ndarray) -> Any:
        """A field in the grid's order, on the dimensions and coordinates of the source."""
        source = self.source
        if source is None:
            return field
        if self.axes:
            for axis, (_, cells) in enumerate(self.axes):
                field = field if cells is None else field.take(cells, axis)
            places = [source.dims.index(name) if name in source.dims else -1 for name, _ in self.axes]
            field = field.transpose(np.argsort(places)).reshape(source.shape)
        return type(source)(field, source.coords, source.dims, "u")


def is_labelled(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("xarray"), "DataArray", ()))


def by_position(value: Any) -> Any:
    """Without labels, and still unread."""
    return value.variable if is_labelled(value) else value


def _require_same_way(what: str, data: Any, names: list[Any], frame: Frame) -> None:
    """A plain grid has no labels to match, but can tell coordinates that run the other way or start elsewhere."""
    for axis, (name, centres) in enumerate(zip(names, frame.cells.centres[::-1], strict=True)):
        if name in data.coords and 1 < data.sizes[name] == centres.size:
            own, centres, attributes = data[name].values.astype(np.float64), centres.ravel(), data[name].attrs
            is_down = units.upward_sign(str(name), own, attributes) == -1
            step = np.median(np.diff(own)) * (
                -1 if axis == 0 and (is_down or units.pascals_in(attributes.get("units"))) else 1
            )
            is_turned = "deg" in str(attributes.get("units")) and abs((own[0] - centres[0] + 180) % 360 - 180) > abs(
                step
            )
            if step * (centres[-1] - centres[0]) < 0 or (is_turned and frame.cells.mesh.radius):
                raise ValueError(f"{what} lists {name!r} in another order than the grid; make it with Grid.from_xarray")


def _dimensions(what: str, frame: Frame, data: Any) -> Sequence[Dimension] | None:
    """A grid that was not made from xarray has no names. Then CF roles give the order, if they can."""
    if frame.dimensions:
        return frame.dimensions
    roles = {units.role(name, data[name].attrs): name for name in data.dims}
    names = [roles.get("z"), roles.get("lat", roles.get("y")), roles.get("lon", roles.get("x"))]
    is_known = len(frame.cells.shape) == 3 and {name for name in data.dims if data.sizes[name] > 1} <= set(names)
    if not is_known:
        return None
    _require_same_way(what, data, names, frame)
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


def entries(what: str, data: Any, frame: Frame) -> dict[Any, np.ndarray] | None:
    """By horizontal dimension, the entries of `data` that lie in a part of a grid; None unless it covers the whole."""
    whole, found = frame.cells.whole, {}
    dimensions = _dimensions(what, frame.whole, data)
    if dimensions is None:  # then its dimensions are the grid's, in order
        names = [None] * len(whole.shape) + [*data.dims] * (data.ndim > 1)
        dimensions = [Dimension(name if data.sizes.get(name) != 1 else None) for name in names[-len(whole.shape) :]]
    for dimension, size, part in list(zip(dimensions, whole.shape, frame.cells.local, strict=False))[1:]:
        if dimension.name in data.dims:
            if data.sizes[dimension.name] != (size if dimension.labels is None else len(dimension.labels)):
                return None
            cells, own = _cells(what, data, dimension), np.arange(size)[part]
            found[dimension.name] = own if cells is None else np.flatnonzero(np.isin(cells, own))
    return found


def _read(what: str, value: Any, frame: Frame) -> Any:
    """A `DataArray`, read into memory: but only the entries in the frame, if that is a part."""
    lists = ((entries(what, value, frame) if frame.cells.is_part else None) or {}).items()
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


def strip(what: str, value: Any, frame: Frame, without: int | None = None) -> Stripped:
    """A `DataArray` with the grid's axes, less the one `without`, and a size of 1 along any it lacks.

    Anything else passes through.
    """
    if not is_labelled(value):
        return Stripped(value)
    source = _read(what, value, frame)
    data, dimensions = decoded(source), _dimensions(what, frame, source)
    if dimensions is None:
        return Stripped(data.values, source)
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
    axes = [(one.name, _cells(what, data, one) if one.name in data.dims else None) for one in dimensions]
    for axis, (name, cells) in enumerate(axes):
        if cells is not None:
            entries, array = array, array.take(np.unique(cells, return_index=True)[1], axis)
            slack = 1e-5 * float(np.fmax.reduce(np.abs(entries), axis=None, initial=0))
            if not np.allclose(array.take(cells, axis), entries, 0, slack, equal_nan=True):
                raise ValueError(f"{what} has two different values on the meridian that {name!r} repeats")
    return Stripped(array, source, axes)
