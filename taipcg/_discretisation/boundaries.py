"""What a boundary condition does to the cells behind its face."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .._geometry.cells import Cells
from .._network.coefficient import Coefficient


class FaceValues(NamedTuple):
    """K ∂u/∂n = coefficient · (value − u) + flux. With no coefficient, u = value. Each broadcasts to the face."""

    value: Floats | None = None
    coefficient: Floats | None = None
    flux: Floats | None = None


class Wall(NamedTuple):
    """A boundary's cells, and the flow into each, conductance · (value − u) + inflow, as (columns, levels)."""

    columns: Indices
    levels: slice
    conductance: Floats
    value: Floats
    inflow: Floats


def end_level(cells: Cells, name: str) -> tuple[int, bool]:
    """The level at the bottom or the top, and whether that is at the end of the list."""
    is_last = bool((name == "top") == cells.is_rising)
    return cells.shape[0] - 1 if is_last else 0, is_last


def _locate(cells: Cells, name: str) -> tuple[Indices, slice, Floats, Floats]:
    """A boundary's columns and levels, and for each of its cells the face's area and that over the half distance."""
    if name in ("bottom", "top"):
        level, last = end_level(cells, name)
        area = cells.patch.areas.reshape(-1, 1) * cells.stretch[-1 if last else 0] ** 2
        return np.arange(cells.patch.size), slice(level, level + 1), area, area / (cells.thicknesses[level] / 2)
    side = cells.patch.side(name)
    area = np.outer(side.lengths, cells.thicknesses)
    return side.cells, slice(None), area * (cells.stretch[:-1] + cells.stretch[1:]) / 2, area / side.halves[:, None]


def wall(cells: Cells, name: str, given: FaceValues, k: Coefficient, active: Coefficient | None) -> Wall:
    """`k` is the coefficient across the face."""
    columns, levels, area, shape_factor = _locate(cells, name)
    wet = np.ones(area.shape, bool) if active is None else active.take(columns).at(levels) > 0
    shape = cells.patch.shape if name in ("bottom", "top") else area.T.shape

    def on_cells(values: Floats | None) -> Floats:
        return np.broadcast_to(0.0 if values is None else values, shape).reshape(area.T.shape).T * wet

    conductance = np.zeros_like(area) if given.value is None else shape_factor * k.take(columns).at(levels) * wet
    if given.coefficient is not None:
        with np.errstate(divide="ignore", over="ignore"):
            conductance = 1 / (1 / conductance + 1 / (on_cells(given.coefficient) * area))
    return Wall(columns, levels, conductance, on_cells(given.value), on_cells(given.flux) * area)
