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
from .._distributed.ranks import is_one_of_several
from .._geometry.cartesian import Cartesian
from .._geometry.grid import Grid
from .._geometry.mesh import EdgeFluxes, Fluxes
from .._io import labelled, lazy
from .._limits import STORED_BYTES_PER_CELL, require_memory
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

    On a grid from `Grid.split`, a field may be this rank's part or the whole, of which only that part is read. All
    ranks then make the operator, and call its methods, together.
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
        given = {"kh": kh, "kv": kv, "c": c, "kx": kx, "ky": ky, "active": active, "fixed": fixed, "boundary": boundary}
        self._state(grid, given)

    def _state(self, grid: Grid, given: dict[str, Any]) -> None:
        """Check and copy the inputs, unless some lie in files and a solver may yet want only one rank's part."""
        self._grid, self._unread = grid, None
        in_files = (lazy.can_wait(value) and len(value.shape) >= len(grid.shape) for value in given.values())
        if is_one_of_several() and not grid._is_part and any(in_files):
            self._unread = lazy.for_later(given)
        else:
            with grid._ranks.together():
                self._take(inputs.read(given, grid))

    def _take(self, stated: inputs.Inputs) -> None:
        self._inputs = inputs.agreed(stated, self._grid)
        if self._grid._is_part:  # now, so that a later failure cannot leave some ranks with it and others without
            needed = self._needs_storing * STORED_BYTES_PER_CELL * math.prod(self._grid.shape)
            require_memory(f"{self._grid} and its neighbours", needed * self._grid._ranks.on_node)
            self._constrained  # noqa: B018

    def _on(self, part: Grid) -> Operator:
        """This operator on one rank's part of its grid."""
        if self._grid._is_part or not part._is_part:
            return self
        operator = Operator.__new__(Operator)
        operator._grid, operator._unread = part, None
        part._ranks.require_same(**{"whether the conductances lie in files": "gx" in (self._unread or ())})
        operator._take(self._inputs.within(part) if self._unread is None else inputs.read(self._unread, part))
        return operator

    def _mask_on(self, part: Grid) -> np.ndarray | None:
        if self._unread is not None:
            return inputs.mask(self._unread, part)
        return None if self._active is None else lazy.cut(self._active, part.local)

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
        z, y, x = (np.arange(size + 1.0) for size in inputs.box_shape(gx))
        given = {"gx": gx, "gy": gy, "gz": gz, "diagonal": diagonal, "active": active}
        given = {name: labelled.by_position(value) for name, value in given.items()} | {"fixed": fixed}
        operator = cls.__new__(cls)
        operator._state(Grid(Cartesian(x, y), z), given)
        return operator

    @property
    def grid(self) -> Grid:
        return self._grid

    # What follows is worked out on first use, so that a solver can refuse a grid too large before any of it exists.

    @cached_property
    def _inputs(self) -> inputs.Inputs:
        assert self._unread is not None
        return inputs.agreed(inputs.read(self._unread, self._grid), self._grid)

    @property
    def _active(self) -> np.ndarray | None:
        return self._inputs.active

    @cached_property
    def _fixed(self) -> Floats | None:
        """NaN where a cell is free or inactive."""
        if self._inputs.fixed is None:
            return None
        values = np.broadcast_to(self._inputs.fixed, self._grid.shape)
        return np.where(True if self._active is None else self._active, values, np.nan)

    @cached_property
    def _coefficients(self) -> tuple[Coefficient, ...]:
        """Along x, y and z, and the mass term's."""
        self._grid.mesh._require_memory()
        made = {
            name: material.per_column().agreed(self._grid._ranks) for name, material in self._inputs.materials.items()
        }
        if "diagonal" in made:
            return made["gx"], made["gy"], made["gz"], made["diagonal"]
        return made.get("kx", made["kh"]), made.get("ky", made["kh"]), made["kv"], made["c"]

    @cached_property
    def _active_weights(self) -> Coefficient | None:
        if self._active is None:
            return None
        return inputs.Material(self._active.astype(np.float64), self._grid.shape).per_column().agreed(self._grid._ranks)

    @cached_property
    def _walls(self) -> dict[str, boundaries.Wall]:
        kx, ky, kv, _ = self._coefficients
        normal_k = {"west": kx, "east": kx, "south": ky, "north": ky, "bottom": kv, "top": kv, "sides": kx}
        return boundaries.walls(self._grid, self._inputs.conditions, normal_k, self._active_weights)

    @cached_property
    def _inner(self) -> Conductances:
        """The conductances between active cells, fixed ones included."""
        make = finite_volumes.from_faces if "diagonal" in self._inputs.materials else finite_volumes.from_materials
        system = make(self._grid, *self._coefficients)
        return system if self._active_weights is None else constraints.restricted(system, self._active_weights)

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
        return self._inputs.fixed is not None or any(part and part.profiles is None for part in parts)

    def _by_column(self, field: np.ndarray) -> np.ndarray:
        return field.reshape(self._grid.shape[0], self._grid.mesh.size).T

    def _checked(self, name: str, value: Any) -> np.ndarray:
        return _checks.field(name, labelled.plain(name, value, self._grid), self._grid.shape)

    def _field(self, name: str, value: Any, used: np.ndarray | None) -> Floats:
        """A checked float64 copy, zero in the cells that are not used."""
        array = np.where(True if used is None else used, self._checked(name, value), 0)
        _checks.require_finite(name, array)
        return array.astype(np.float64, copy=False)

    def apply(self, u: ArrayLike) -> np.ndarray:
        """The field A u, computed on the host in float64. It is u in fixed cells and zero in inactive ones."""
        with self._grid._ranks.together():
            values = self._field("u", u, self._active)
            product = matrix.multiply(self._constrained[0], self._by_column(values)).T.reshape(self._grid.shape)
        return np.ascontiguousarray(product if self._free is None else np.where(self._free, product, values))

    def rhs(self, f: ArrayLike) -> np.ndarray:
        """The field b for the source f. It is the prescribed value in fixed cells and zero in inactive ones."""
        with self._grid._ranks.together():
            b, (cells, values) = self._field("f", f, self._free) * self._grid.volumes, self._constrained[1]
        b.flat[cells] += values
        return b if self._fixed is None else np.where(np.isnan(self._fixed), b, self._fixed)

    def to_scipy(self) -> sp.csr_array:
        """A as a sparse matrix over `u.ravel()`. A fixed or inactive cell has a row and a column of the identity."""
        if self._grid._ranks.size > 1:
            raise ValueError("to_scipy needs an operator on a whole grid, and this one is on one rank's part")
        cells = math.prod(self._grid.shape)
        require_memory(f"the matrix of a grid of shape {self._grid.shape}", matrix.BYTES_PER_CELL * cells)
        assembled = matrix.assemble(self._constrained[0], self._by_column(np.arange(cells)), cells)
        return assembled if self._free is None else assembled + sp.diags_array(1.0 - self._free.ravel(), format="csr")

    def fluxes(self, u: ArrayLike) -> Fluxes | EdgeFluxes:
        """The flows through faces, as arrays x, y and z with one more entry than the grid along their own axis.

        A flow is positive towards the next index, so in each free cell the three `np.diff`s and c V u sum to V f.
        On an unstructured mesh, `edges` takes the place of x and y: the flow from each edge's first cell to its second.
        """
        with self._grid._ranks.together():
            grid, values = self._grid, self._by_column(self._field("u", u, self._active))
            sideways, onward = matrix.flows(self._inner, values)
        outward = {
            name: wall.conductance * (values[wall.columns, wall.levels] - wall.value) - wall.inflow
            for name, wall in self._walls.items()
        }
        start, end = ("bottom", "top") if grid.levels[0] < grid.levels[1] else ("top", "bottom")
        closed = np.zeros((len(values), 1))
        z = np.hstack([closed - outward.get(start, 0.0), onward, closed + outward.get(end, 0.0)])
        return grid.mesh._fluxes(grid.mesh._local, sideways, outward, z.T.reshape(len(grid.levels), *grid.mesh.shape))

    def __repr__(self) -> str:
        return f"<Operator on a grid of shape {self._grid.shape}>"
