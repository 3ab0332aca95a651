"""The equation on a grid, as users state it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .. import _checks
from .._geometry.cartesian import Cartesian
from .._geometry.grid import Grid
from .._geometry.mesh import EdgeFluxes, Fluxes
from .._geometry.rectangular import Rectangular
from .._io import labelled
from .._limits import require_memory
from . import boundaries, constraints, finite_volumes, inputs, matrix
from .boundaries import Condition
from .conductances import Coefficient, Conductances, Floats
from .constraints import Sparse


class Operator:
    """−∇·(K∇u) + c u with K = diag(kh, kh, kv), in cell-centred finite volumes.

    Each equation is multiplied by its cell's volume, so the matrix A is symmetric and b = V f + boundary terms.

    Args:
        grid: the cells.
        kh, kv, c: each a number, a vertical profile of length nz, or a field that broadcasts to the grid's shape;
            none is negative. Where one is a masked array, the masked cells are inactive.
        kx, ky: take the place of kh along x and along y, on a rectangular mesh.
        active: false for cells outside the domain. Their inputs are ignored, and u is NaN there.
        fixed: prescribed values of u, and NaN where it is free.
        boundary: a `Dirichlet`, `Neumann` or `Robin` condition for any of "west", "east", "south", "north", "bottom",
            "top" and "sides". The rest have no flux.
    """

    def __init__(
        self,
        grid: Grid,
        *,
        kh: ArrayLike = 1.0,
        kv: ArrayLike = 1.0,
        c: ArrayLike = 0.0,
        kx: ArrayLike | None = None,
        ky: ArrayLike | None = None,
        active: ArrayLike | None = None,
        fixed: ArrayLike | None = None,
        boundary: Mapping[str, Condition] | None = None,
    ):
        _checks.instance("grid", grid, Grid, "a taipcg.Grid")
        given = {"kh": kh, "kv": kv, "c": c} | {name: k for name, k in (("kx", kx), ("ky", ky)) if k is not None}
        if len(given) > 3 and not isinstance(grid.mesh, Rectangular):
            raise ValueError(f"kx and ky need a rectangular mesh, and {grid.mesh} has no such axes; use kh")
        given = {name: labelled.plain(name, value, grid) for name, value in given.items()}
        active, fixed = labelled.plain("active", active, grid), labelled.plain("fixed", fixed, grid)
        self._grid, self._active = grid, inputs.active_cells(active, given.items(), grid.shape)
        self._materials = {name: inputs.material(name, k, grid.shape, self._active) for name, k in given.items()}
        self._fixed = inputs.fixed_values(fixed, grid.shape, self._active)
        self._walls = {}
        if boundary is not None:
            kx_, ky_, kv_, _ = self._coefficients
            normal_k = {"west": kx_, "east": kx_, "south": ky_, "north": ky_, "bottom": kv_, "top": kv_, "sides": kx_}
            self._walls = boundaries.walls(grid, boundary, normal_k, self._active_weights)

    @classmethod
    def from_conductances(
        cls,
        gx: ArrayLike,
        gy: ArrayLike,
        gz: ArrayLike,
        *,
        diagonal: ArrayLike = 0.0,
        active: ArrayLike | None = None,
        fixed: ArrayLike | None = None,
    ) -> Operator:
        """Σ g · (u − u_neighbour) + diagonal · u = f on an (nz, ny, nx) box whose cells have volume 1.

        gx, gy and gz are the conductances of the inner faces: (nz, ny, nx − 1), (nz, ny − 1, nx), (nz − 1, ny, nx).
        """
        shape, mask, (gx, gy, gz) = inputs.face_conductances({"gx": gx, "gy": gy, "gz": gz}, diagonal, active)
        z, y, x = (np.arange(size + 1.0) for size in shape)
        operator = cls(Grid(Cartesian(x, y), z), active=mask, fixed=fixed)
        mass = inputs.material("diagonal", diagonal, shape, mask).per_column()
        operator._inner = operator._without_inactive(finite_volumes.from_faces(operator.grid, gx, gy, gz, mass))
        return operator

    @property
    def grid(self) -> Grid:
        return self._grid

    # What follows is worked out on first use, so that a solver can refuse a grid too large before any of it exists.

    @cached_property
    def _coefficients(self) -> tuple[Coefficient, ...]:
        """kx, ky, kv and c."""
        self._grid.mesh._require_memory()
        made = {name: material.per_column() for name, material in self._materials.items()}
        self._materials = {}
        return made.get("kx", made["kh"]), made.get("ky", made["kh"]), made["kv"], made["c"]

    @cached_property
    def _active_weights(self) -> Coefficient | None:
        if self._active is None:
            return None
        return inputs.Material(self._active.astype(np.float64), self._grid.shape).per_column()

    def _without_inactive(self, system: Conductances) -> Conductances:
        return system if self._active_weights is None else constraints.restricted(system, self._active_weights)

    @cached_property
    def _inner(self) -> Conductances:
        """The conductances between active cells, fixed ones included."""
        return self._without_inactive(finite_volumes.from_materials(self._grid, *self._coefficients))

    @cached_property
    def _constrained(self) -> tuple[Conductances, Sparse]:
        """The system for the free cells, and what the boundaries and the fixed cells add to b."""
        fixed = None if self._fixed is None else self._by_column(self._fixed)
        return constraints.constrained(self._inner, self._walls.values(), fixed)

    @cached_property
    def _free(self) -> np.ndarray | None:
        """The cells that are solved for, or None if all are."""
        if self._fixed is None:
            return None if self._active is None else np.broadcast_to(self._active, self._grid.shape)
        return np.isnan(self._fixed) & (True if self._active is None else self._active)

    @property
    def _needs_storing(self) -> bool:
        """Whether some input is not in product form, found without building the system."""
        parts = *self._coefficients, self._active_weights
        return self._fixed is not None or any(part and part.profiles is None for part in parts)

    def _by_column(self, field: np.ndarray) -> np.ndarray:
        return field.reshape(self._grid.shape[0], -1).T

    def _checked(self, name: str, value: Any) -> np.ndarray:
        return _checks.field(name, labelled.plain(name, value, self._grid), self._grid.shape)

    def _field(self, name: str, value: Any, used: np.ndarray | None) -> Floats:
        """A checked float64 copy, zero in the cells that are not used."""
        array = np.where(True if used is None else used, self._checked(name, value), 0)
        _checks.require_finite(name, array)
        return array.astype(np.float64, copy=False)

    def apply(self, u: ArrayLike) -> np.ndarray:
        """The field A u, computed on the host in float64. It is u in fixed cells and zero in inactive ones."""
        values = self._field("u", u, self._active)
        product = matrix.multiply(self._constrained[0], self._by_column(values)).T.reshape(self._grid.shape)
        return np.ascontiguousarray(product if self._free is None else np.where(self._free, product, values))

    def rhs(self, f: ArrayLike) -> np.ndarray:
        """The field b for the source f. It is the prescribed value in fixed cells and zero in inactive ones."""
        b, (cells, values) = self._field("f", f, self._free) * self._grid.volumes, self._constrained[1]
        b.flat[cells] += values
        return b if self._fixed is None else np.where(np.isnan(self._fixed), b, self._fixed)

    def to_scipy(self) -> sp.csr_array:
        """A as a sparse matrix over `u.ravel()`. A fixed or inactive cell has a row and a column of the identity."""
        cells = math.prod(self._grid.shape)
        require_memory(f"the matrix of a grid of shape {self._grid.shape}", matrix.BYTES_PER_CELL * cells)
        assembled = matrix.assemble(self._constrained[0], self._by_column(np.arange(cells)), cells)
        return assembled if self._free is None else assembled + sp.diags_array(1.0 - self._free.ravel(), format="csr")

    def fluxes(self, u: ArrayLike) -> Fluxes | EdgeFluxes:
        """The flows through faces, as arrays x, y and z with one more entry than the grid along their own axis.

        A flow is positive towards the next index, so in each free cell the three `np.diff`s and c V u sum to V f.
        On an unstructured mesh, `edges` takes the place of x and y: the flow from each edge's first cell to its second.
        """
        grid, values = self._grid, self._by_column(self._field("u", u, self._active))
        sideways, onward = matrix.flows(self._inner, values)
        outward = {
            name: wall.conductance * (values[wall.columns, wall.levels] - wall.value) - wall.inflow
            for name, wall in self._walls.items()
        }
        start, end = ("bottom", "top") if grid.levels[0] < grid.levels[1] else ("top", "bottom")
        closed = np.zeros((len(values), 1))
        z = np.hstack([closed - outward.get(start, 0.0), onward, closed + outward.get(end, 0.0)])
        return grid.mesh._fluxes(sideways, outward, z.T.reshape(-1, *grid.mesh.shape))

    def __repr__(self) -> str:
        return f"<Operator on a grid of shape {self._grid.shape}>"
