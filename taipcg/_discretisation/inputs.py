"""Users' coefficients and masks, checked and copied into coefficients per column."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._limits import require_memory
from .conductances import Coefficient, Floats


class Material(NamedTuple):
    """A checked coefficient, still as small as it was given: (nz or 1, *mesh shape or ones)."""

    values: Floats
    shape: tuple[int, ...]

    def per_column(self) -> Coefficient:
        nz, horizontal = self.shape[0], self.shape[1:]
        if self.values[0].size == 1:
            return Coefficient.product(np.ones(math.prod(horizontal)), np.broadcast_to(self.values.ravel(), nz))
        spread = np.broadcast_to(self.values, (len(self.values), *horizontal)).reshape(len(self.values), -1)
        return Coefficient.product(spread[0], np.ones(nz)) if len(spread) == 1 else Coefficient.of(spread.T)


def _aligned(name: str, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`array` with the grid's number of axes, and without repeats that are only a broadcast view's."""
    given = array.shape
    if array.ndim == 1:
        array = array.reshape(-1, *(1 for _ in shape[1:]))
    if not _checks.broadcasts(array, shape):
        hint = "; it looks transposed, and levels come first" if sorted(given) == sorted(shape) else ""
        raise ValueError(
            f"{name} has shape {given}; it needs a number, a vertical profile of shape {shape[:1]}, "
            f"or a field that broadcasts to shape {shape}{hint}"
        )
    array = array[(None,) * (len(shape) - array.ndim)]
    return array[tuple(slice(None) if stride else slice(1) for stride in array.strides)]


def _require_room(name: str, array: np.ndarray) -> None:
    require_memory(name, 24 * array.size)


def _zero_where_masked(name: str, value: Any) -> np.ndarray:
    return _checks.real_array(name, np.ma.filled(value, 0) if np.ma.isMaskedArray(value) else value)


def active_cells(active: Any, coefficients: Iterable[tuple[str, Any]], shape: tuple[int, ...]) -> np.ndarray | None:
    """A mask that broadcasts to `shape`, or None if all cells are active. A masked coefficient masks its cell."""
    mask = np.ones((1,) * len(shape), bool)
    if active is not None:
        flags = _aligned("active", _zero_where_masked("active", active), shape)
        _checks.reject("active", flags, (flags != 0) & (flags != 1), "true or false (1 or 0)")
        mask = flags != 0
    for name, value in coefficients:
        if np.ma.is_masked(value):
            mask = mask & ~_aligned(name, np.ma.getmaskarray(value), shape)
    if not mask.any():
        raise ValueError("the grid has no active cell: active is false, or a coefficient is masked, everywhere")
    return None if mask.all() else mask


def material(name: str, value: Any, shape: tuple[int, ...], active: np.ndarray | None) -> Material:
    given = _checks.real_array(name, value)
    array = _aligned(name, given, shape)
    _require_room(name, array)
    if active is not None:
        # A value is ignored only if every cell that it stands for is inactive.
        used = active.any(axis=tuple(axis for axis, size in enumerate(array.shape) if size == 1), keepdims=True)
        array = np.where(used, array, 0)
    _checks.require_non_negative(name, array.reshape(given.shape) if array.size == given.size else array)
    return Material(array.astype(np.float64), shape)


def fixed_values(fixed: Any, shape: tuple[int, ...], active: np.ndarray | None) -> Floats | None:
    """A field of prescribed values, NaN where free or inactive, or None if nothing is prescribed."""
    if fixed is None:
        return None
    given = _checks.real_array("fixed", fixed)
    if given.dtype == bool:
        raise TypeError("fixed holds booleans; it needs the prescribed values, and NaN where a cell is free")
    values = np.broadcast_to(_aligned("fixed", given, shape), shape)
    _require_room("fixed", values)
    values = np.where(True if active is None else active, values, np.nan).astype(np.float64, copy=False)
    _checks.reject("fixed", values, np.isinf(values), "finite, or NaN where a cell is free")
    return None if np.isnan(values).all() else values


def face_conductances(
    faces: dict[str, Any], diagonal: Any, active: Any
) -> tuple[tuple[int, ...], np.ndarray | None, list[Floats]]:
    """The box that gx, gy and gz describe, its active cells, and the three checked, zero where a face is closed."""
    arrays = {name: _zero_where_masked(name, value) for name, value in faces.items()}
    if arrays["gx"].ndim != 3 or 0 in arrays["gx"].shape[:2]:
        raise ValueError(f"gx has shape {arrays['gx'].shape}; it needs shape (nz, ny, nx - 1)")
    shape = (*arrays["gx"].shape[:2], arrays["gx"].shape[2] + 1)
    mask = active_cells(active, [("diagonal", diagonal)], shape)
    wet = np.broadcast_to(True if mask is None else mask, shape)
    checked = []
    for (name, array), axis in zip(arrays.items(), (2, 1, 0), strict=True):
        opened = np.delete(wet, 0, axis) & np.delete(wet, -1, axis)
        _checks.require_shape(name, array, opened.shape)
        checked.append(np.where(opened, array, 0).astype(np.float64, copy=False))
        _checks.require_non_negative(f"the conductance {name}", checked[-1])
    return shape, mask, checked
