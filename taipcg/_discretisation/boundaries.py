"""Boundary conditions, and what each does to the cells behind its face."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._geometry.grid import Grid
from .._io import labelled, lazy
from .conductances import Coefficient, Floats, Indices

NAMES = ("west", "east", "south", "north", "bottom", "top", "sides")


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """u = value on the face. `value` is a number, or an array over the face."""

    value: ArrayLike


@dataclass(frozen=True, eq=False)
class Neumann:
    """K ∂u/∂n = flux, with n the outward normal, so a positive flux flows in. A number, or an array over the face."""

    flux: ArrayLike


@dataclass(frozen=True, eq=False)
class Robin:
    """K ∂u/∂n = coefficient · (value − u), with n the outward normal. Numbers, or arrays over the face."""

    coefficient: ArrayLike
    value: ArrayLike


Condition = Dirichlet | Neumann | Robin


class Wall(NamedTuple):
    """A boundary's cells, and the flow into each, conductance · (value − u) + inflow, as (columns, levels)."""

    columns: Indices
    levels: slice
    conductance: Floats
    value: Floats
    inflow: Floats


def _over_face(name: str, value: Any, wet: np.ndarray, *, signed: bool) -> Floats:
    """A checked copy that broadcasts to the face, whose active cells are `wet`."""
    array, shape = _checks.real_array(name, value).astype(np.float64), wet.shape
    if not _checks.broadcasts(array, shape):
        raise ValueError(f"{name} has shape {array.shape}; it needs a number or an array over the face, shape {shape}")
    if not (np.isfinite(array) & (signed | (array >= 0))).all():
        array = np.where(wet, array, 0.0)
        (_checks.require_finite if signed else _checks.require_non_negative)(name, array)
    return array[(None,) * (len(shape) - array.ndim) + (...,)]


def _own_part(name: str, value: Any, whole: tuple[int, ...], index: tuple[Any, ...], own: tuple[int, ...]) -> Any:
    """A value over the `own` part of a face, or over the `whole`, which is cut down to `index`."""
    array = _checks.real_array(name, lazy.whole(value))
    shape = whole if _checks.broadcasts(array, whole) else own
    if array.ndim == 1 and shape == (array.size,) * 2 and array.size > 1:
        raise ValueError(
            f"{name} has shape {array.shape}, which could run along either axis of a face of shape {shape}; "
            f"give it as {(array.size, 1)} or {(1, array.size)}"
        )
    return lazy.cut(array, index) if shape == whole and _checks.broadcasts(array, whole) else array


def _end_level(grid: Grid, name: str) -> tuple[int, bool]:
    """The level at the bottom or the top, and whether that is at the end of the list."""
    is_last = bool((name == "top") == (grid.levels[0] < grid.levels[1]))
    return grid.shape[0] - 1 if is_last else 0, is_last


def _locate(grid: Grid, name: str) -> tuple[Indices, slice, Floats, Floats]:
    """A boundary's columns and levels, and for each of its cells the face's area and that over the half distance."""
    if name in ("bottom", "top"):
        level, last = _end_level(grid, name)
        area = grid.mesh.areas.reshape(-1, 1) * grid._stretch[-1 if last else 0] ** 2
        return np.arange(grid.mesh.size), slice(level, level + 1), area, area / (grid._thicknesses[level] / 2)
    side = grid.mesh._sides()[name]
    area = np.outer(side.lengths, grid._thicknesses)
    return side.cells, slice(None), area * (grid._stretch[:-1] + grid._stretch[1:]) / 2, area / side.halves[:, None]


def _resolve(grid: Grid, boundary: Mapping[str, Condition]) -> dict[str, str]:
    """For each face with a condition, the key that sets it. A named side overrides "sides"."""
    _checks.instance("boundary", boundary, Mapping, "a dict such as {'top': taipcg.Dirichlet(0.0)}")
    keys: dict[str, str] = {}
    for key, condition in boundary.items():
        _checks.choice("boundary name", key, NAMES)
        _checks.instance(f"boundary[{key!r}]", condition, Condition, "a Dirichlet, Neumann or Robin condition")
        faces = (
            [key]
            if key in ("bottom", "top")
            else [name for name in grid._whole.mesh._sides() if key in (name, "sides")]
        )
        if not faces:
            raise ValueError(f"boundary {key!r} cannot take a condition: {grid.mesh._why_no_side(key)}")
        keys.update({face: key for face in faces if face == key or face not in boundary})
    return keys


def checked(grid: Grid, boundary: Mapping[str, Condition], active: np.ndarray | None) -> dict[str, Condition]:
    """Each face's condition, as plain arrays. Users see a face as (levels, cells along it), or in the mesh's shape."""
    found, mesh, cells = {}, grid.mesh, np.broadcast_to(True if active is None else active, grid.shape)
    for name, key in _resolve(grid, boundary).items():
        if name in ("bottom", "top"):
            wet, whole, index, across = cells[_end_level(grid, name)[0]], mesh._whole.shape, mesh._local, 0
        else:
            rim: Any = np.unravel_index(mesh._sides()[name].cells, np.maximum(mesh.shape, 1))
            wet = cells[(slice(None), *rim)]
            whole, index = (len(wet), len(mesh._whole._sides()[name].cells)), (slice(None), mesh._along(name))
            across = 2 if name in ("west", "east") else 1
        given = {}
        for field, value in vars(boundary[key]).items():
            what = f"the {field} of boundary {key!r}"
            value = value if across else labelled.part_of(what, value, grid)
            value = labelled.plain(what, value, grid._whole if across else grid, without=across)
            value = _own_part(what, value, whole, index, wet.shape) if wet.size else 0.0
            given[field] = _over_face(what, value, wet, signed=field != "coefficient")
        found[name] = next(kind for kind in get_args(Condition) if isinstance(boundary[key], kind))(**given)
    return found


def walls(
    grid: Grid, conditions: Mapping[str, Condition], normal_k: Mapping[str, Coefficient], active: Coefficient | None
) -> dict[str, Wall]:
    """`normal_k` gives, by face, the coefficient across it."""
    found = {}
    for name, condition in conditions.items():
        columns, levels, area, shape_factor = _locate(grid, name)
        wet = np.ones(area.shape, bool) if active is None else active.take(columns).at(levels) > 0
        shape = grid.mesh.shape if name in ("bottom", "top") else area.T.shape
        given = {
            field: np.broadcast_to(value, shape).reshape(area.T.shape).T * wet
            for field, value in vars(condition).items()
        }
        zero = np.zeros_like(area)
        conductance = shape_factor * normal_k[name].take(columns).at(levels) * wet if "value" in given else zero
        if "coefficient" in given:
            with np.errstate(divide="ignore", over="ignore"):
                conductance = 1 / (1 / conductance + 1 / (given["coefficient"] * area))
        found[name] = Wall(columns, levels, conductance, given.get("value", zero), given.get("flux", zero) * area)
    return found
