"""The equation on a grid, as users state it."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .. import _checks
from .._geometry.grid import Grid
from .._limits import require_memory
from . import matrix
from .conductances import Coefficient, Conductances


def _profile(name: str, value: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = _checks.real_array(name, value).astype(np.float64)
    if array.size != 1 and array.shape not in (shape[:1], (shape[0], 1, 1)):
        raise ValueError(f"{name} has shape {array.shape}; it needs a number or a vertical profile of shape {shape[:1]}")
    _checks.require_non_negative(name, array)
    return np.broadcast_to(array.ravel(), shape[:1])


class Operator:
    """−∇·(K∇u) + c u with K = diag(kh, kh, kv), in cell-centred finite volumes, with no flux through the walls.

    Each coefficient is a number or a vertical profile of length nz, and is not negative. Each equation is multiplied
    by its cell's volume, so the matrix A is symmetric and the right-hand side is b = V f.
    """

    def __init__(self, grid: Grid, *, kh: ArrayLike = 1.0, kv: ArrayLike = 1.0, c: ArrayLike = 0.0):
        _checks.instance("grid", grid, Grid, "a taipcg.Grid")
        self._grid = grid
        self._kh, self._kv, self._c = (_profile(*pair, grid.shape) for pair in (("kh", kh), ("kv", kv), ("c", c)))

    @property
    def grid(self) -> Grid:
        return self._grid

    @cached_property
    def _system(self) -> Conductances:
        grid, mesh = self._grid, self._grid.mesh
        with np.errstate(divide="ignore"):
            half_resistances = grid._thicknesses / 2 / self._kv
        vertical = np.append(grid._stretch[1:-1] ** 2 / (half_resistances[:-1] + half_resistances[1:]), 0.0)
        return Conductances(
            nz=grid.shape[0],
            faces=mesh._faces.cells,
            horizontal=Coefficient.product(mesh._faces.alpha, self._kh * grid._thicknesses),
            vertical=Coefficient.product(mesh.areas, vertical),
            mass=Coefficient.product(mesh.areas, self._c * grid._layer_volumes),
            lattice=(mesh.shape[0], mesh.shape[1]),
        )

    def _finite_field(self, name: str, value: ArrayLike) -> np.ndarray:
        array = _checks.field(name, value, self._grid.shape)
        _checks.require_finite(name, array)
        return array.astype(np.float64)

    def apply(self, u: ArrayLike) -> np.ndarray:
        """The field A u, computed on the host in float64."""
        columns = self._finite_field("u", u).reshape(self._grid.shape[0], -1).T
        return matrix.multiply(self._system, columns).T.reshape(self._grid.shape)

    def rhs(self, f: ArrayLike) -> np.ndarray:
        """The field b for the source f."""
        return self._finite_field("f", f) * self._grid.volumes

    def to_scipy(self) -> sp.csr_array:
        """A as a sparse matrix over `u.ravel()`."""
        cells = math.prod(self._grid.shape)
        require_memory(f"the matrix of a grid of shape {self._grid.shape}", matrix.BYTES_PER_CELL * cells)
        return matrix.assemble(self._system, np.arange(cells).reshape(self._grid.shape[0], -1).T, cells)

    def __repr__(self) -> str:
        return f"<Operator on a grid of shape {self._grid.shape}>"
