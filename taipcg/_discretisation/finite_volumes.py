"""Conductances between cells, from the coefficients in them. Two half cells act in series."""

import numpy as np

from .._arrays import Floats
from .._geometry.cells import Cells
from .._network.coefficient import Coefficient
from .._network.columns import Columns
from .._network.network import Network


def _in_series(first_half: Floats, first_k: Floats, second_half: Floats, second_k: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        resistance = first_half / first_k
        resistance += second_half / second_k
        return np.reciprocal(resistance, out=resistance)


def _horizontal(cells: Cells, k: Coefficient, faces: slice = slice(None)) -> Coefficient:
    ends, lengths, halves = (part[..., faces] for part in cells.patch.faces)
    scaled = (halves / lengths)[:, :, None]
    plans = _in_series(scaled[0], k.plans[ends[0]], scaled[1], k.plans[ends[1]])
    if k.profiles is None:
        return Coefficient(np.multiply(plans, cells.thicknesses, out=plans))
    return Coefficient.product(plans, k.profiles * cells.thicknesses)


def _by_axis(cells: Cells) -> tuple[slice, slice]:
    """A rectangle's faces along x, and along y."""
    rows = cells.patch.numbers[cells.patch.faces.cells] // cells.mesh.shape[-1]
    count = int(np.count_nonzero(rows[0] == rows[1]))
    return slice(count), slice(count, None)


def _vertical(cells: Cells, k: Coefficient) -> Coefficient:
    values, halves = k.plans if k.profiles is None else k.profiles, cells.thicknesses / 2
    onward = np.zeros_like(values)
    onward[:, :-1] = _in_series(halves[:-1], values[:, :-1], halves[1:], values[:, 1:]) * cells.stretch[1:-1] ** 2
    areas = cells.patch.areas.reshape(-1, 1)
    return Coefficient(onward * areas) if k.profiles is None else Coefficient.product(k.plans * areas, onward)


def volumes(cells: Cells) -> Coefficient:
    return Coefficient.product(cells.patch.areas, cells.layer_volumes)


def _network(cells: Cells, horizontal: Coefficient, vertical: Coefficient, mass: Coefficient) -> Network:
    patch, mesh = cells.patch, cells.mesh
    columns = Columns(mesh.size, patch.numbers, patch.size)
    return Network(
        cells.shape[0], patch.faces.cells, horizontal, vertical, mass, columns, mesh.lattice, patch.positions
    )


def from_materials(cells: Cells, kx: Coefficient, ky: Coefficient, kv: Coefficient, c: Coefficient) -> Network:
    if ky is kx:
        horizontal = _horizontal(cells, kx)
    else:
        along_x, along_y = _by_axis(cells)
        horizontal = _horizontal(cells, kx, along_x).followed_by(_horizontal(cells, ky, along_y))
    return _network(cells, horizontal, _vertical(cells, kv), c.times(volumes(cells)))


def from_faces(cells: Cells, gx: Coefficient, gy: Coefficient, gz: Coefficient, diagonal: Coefficient) -> Network:
    """From the conductance of the face after each cell, along each axis."""
    before = cells.patch.faces.cells[0]
    along_x, along_y = (g.take(before[faces]) for g, faces in zip((gx, gy), _by_axis(cells), strict=True))
    return _network(cells, along_x.followed_by(along_y), gz, diagonal)
