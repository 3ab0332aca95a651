"""Conductances between cells, from the coefficients in them. Two half cells act in series."""

import numpy as np

from .._geometry.grid import Grid
from .._geometry.rectangular import Rectangular
from .conductances import Coefficient, Conductances, Floats


def _in_series(first_half: Floats, first_k: Floats, second_half: Floats, second_k: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        resistance = first_half / first_k
        resistance += second_half / second_k
        return np.reciprocal(resistance, out=resistance)


def _horizontal(grid: Grid, k: Coefficient) -> Coefficient:
    (first, second), lengths, halves = grid.mesh._faces
    scaled = (halves / lengths)[:, :, None]
    plans = _in_series(scaled[0], k.plans[first], scaled[1], k.plans[second])
    if k.profiles is None:
        return Coefficient(np.multiply(plans, grid._thicknesses, out=plans))
    return Coefficient.product(plans, k.profiles * grid._thicknesses)


def _vertical(grid: Grid, k: Coefficient) -> Coefficient:
    values, halves = k.plans if k.profiles is None else k.profiles, grid._thicknesses / 2
    onward = np.zeros_like(values)
    onward[:, :-1] = _in_series(halves[:-1], values[:, :-1], halves[1:], values[:, 1:]) * grid._stretch[1:-1] ** 2
    areas = grid.mesh.areas.reshape(-1, 1)
    return Coefficient(onward * areas) if k.profiles is None else Coefficient.product(k.plans * areas, onward)


def volumes(grid: Grid) -> Coefficient:
    return Coefficient.product(grid.mesh.areas, grid._layer_volumes)


def from_materials(grid: Grid, kx: Coefficient, ky: Coefficient, kv: Coefficient, c: Coefficient) -> Conductances:
    horizontal = _horizontal(grid, kx)
    if ky is not kx:
        assert isinstance(grid.mesh, Rectangular)
        along_y = _horizontal(grid, ky)
        horizontal.plans[grid.mesh._x_face_count :] = along_y.plans[: grid.mesh._x_face_count] = 0
        horizontal = (horizontal + along_y).compacted()
    mass = c.times(volumes(grid))
    mesh = grid.mesh
    return Conductances(
        grid.shape[0], mesh._faces.cells, horizontal, _vertical(grid, kv), mass, mesh._lattice, mesh._order
    )


def from_faces(grid: Grid, gx: Floats, gy: Floats, gz: Floats, diagonal: Coefficient) -> Conductances:
    nz = grid.shape[0]
    sideways = np.concatenate([gx.transpose(1, 2, 0).reshape(-1, nz), gy.transpose(2, 1, 0).reshape(-1, nz)])
    onward = np.zeros((grid.mesh.size, nz))
    onward[:, :-1] = gz.reshape(nz - 1, grid.mesh.size).T
    parts = Coefficient.of(sideways), Coefficient.of(onward), diagonal
    return Conductances(nz, grid.mesh._faces.cells, *parts, lattice=grid.mesh._lattice)
