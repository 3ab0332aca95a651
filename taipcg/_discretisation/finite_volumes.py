"""Conductances between cells, from the coefficients in them. Two half cells act in series."""

import numpy as np

from .._geometry.grid import Grid
from .conductances import Coefficient, Conductances, Floats


def _in_series(first_half: Floats, first_k: Floats, second_half: Floats, second_k: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        resistance = first_half / first_k
        resistance += second_half / second_k
        return np.reciprocal(resistance, out=resistance)


def _horizontal(grid: Grid, k: Coefficient, faces: slice = slice(None)) -> Coefficient:
    cells, lengths, halves = (part[..., faces] for part in grid.mesh._faces)
    scaled, k = (halves / lengths)[:, :, None], k.extended(grid.mesh._window)
    plans = _in_series(scaled[0], k.plans[cells[0]], scaled[1], k.plans[cells[1]])
    if k.profiles is None:
        return Coefficient(np.multiply(plans, grid._thicknesses, out=plans))
    return Coefficient.product(plans, k.profiles * grid._thicknesses)


def _by_axis(grid: Grid) -> tuple[slice, slice]:
    """A rectangle's faces along x, and along y."""
    rows = grid.mesh._window.numbers[grid.mesh._faces.cells] // grid._whole.shape[-1]
    count = int(np.count_nonzero(rows[0] == rows[1]))
    return slice(count), slice(count, None)


def _vertical(grid: Grid, k: Coefficient) -> Coefficient:
    values, halves = k.plans if k.profiles is None else k.profiles, grid._thicknesses / 2
    onward = np.zeros_like(values)
    onward[:, :-1] = _in_series(halves[:-1], values[:, :-1], halves[1:], values[:, 1:]) * grid._stretch[1:-1] ** 2
    areas = grid.mesh.areas.reshape(-1, 1)
    return Coefficient(onward * areas) if k.profiles is None else Coefficient.product(k.plans * areas, onward)


def volumes(grid: Grid) -> Coefficient:
    return Coefficient.product(grid.mesh.areas, grid._layer_volumes)


def _system(grid: Grid, horizontal: Coefficient, vertical: Coefficient, mass: Coefficient) -> Conductances:
    mesh = grid.mesh
    return Conductances(
        grid.shape[0], mesh._faces.cells, horizontal, vertical, mass, mesh._window, mesh._lattice, mesh._positions
    )


def from_materials(grid: Grid, kx: Coefficient, ky: Coefficient, kv: Coefficient, c: Coefficient) -> Conductances:
    if ky is kx:
        horizontal = _horizontal(grid, kx)
    else:
        along_x, along_y = _by_axis(grid)
        horizontal = _horizontal(grid, kx, along_x).followed_by(_horizontal(grid, ky, along_y), grid._ranks)
    return _system(grid, horizontal, _vertical(grid, kv), c.times(volumes(grid)))


def from_faces(grid: Grid, gx: Coefficient, gy: Coefficient, gz: Coefficient, diagonal: Coefficient) -> Conductances:
    """From the conductance of the face after each cell, along each axis."""
    window, before = grid.mesh._window, grid.mesh._faces.cells[0]
    along_x, along_y = (
        g.extended(window).take(before[faces]) for g, faces in zip((gx, gy), _by_axis(grid), strict=True)
    )
    return _system(grid, along_x.followed_by(along_y, grid._ranks), gz, diagonal)
