"""A horizontal mesh times vertical levels."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._distributed.ranks import Ranks
from .._limits import require_memory
from .mesh import Mesh, midpoints


class Grid:
    """The cells of a layered domain.

    Args:
        mesh: a horizontal mesh from `taipcg.meshes`.
        levels: the nz + 1 heights of the layers' interfaces, positive up, rising or falling. On a sphere they
            count from its surface, in the unit of its radius.

    Every field is an array of `shape`, which is `(nz, *mesh.shape)`, in the order in which the coordinates were given.
    """

    def __init__(self, mesh: Mesh, levels: ArrayLike):
        self._dimensions: tuple[Any, ...] = ()  # how xarray labels each axis
        self._of: Grid | None = None  # the grid that this is one rank's part of
        _checks.instance("mesh", mesh, Mesh, "a mesh from taipcg.meshes")
        if mesh._whole is not mesh:
            raise ValueError("mesh is one rank's part; make the grid on the whole mesh, and split that")
        self._mesh, self._levels = mesh, _checks.edges("levels", levels)
        if mesh.radius is not None:
            inside = self._levels < -mesh.radius
            _checks.reject("levels", self._levels, inside, f"above the sphere's centre, which is at {-mesh.radius}")

    @classmethod
    def from_xarray(cls, data: Any, scale_height: float | None = None) -> "Grid":
        """The grid of a `DataArray` or `Dataset` with CF coordinates, in metres, using their bounds if they have any.

        Pressure levels need a `scale_height` in metres, and become log-pressure heights.
        """
        from .._io.cf import grid_of  # which itself builds on this module

        return grid_of(data, scale_height)

    def split(self, comm: Any, active: Any = None) -> "Grid":
        """This rank's part of the grid, on which an `Operator` takes this rank's part of each field.

        Every rank of the mpi4py communicator `comm` calls it. The parts have about equal numbers of active cells.
        `active` is the whole grid's mask, of which each rank reads a part, or a plan of each column's active cells.
        """
        from .._discretisation.splitting import split  # which itself builds on this module

        return split(self, comm, active)

    @property
    def local(self) -> tuple[Any, ...]:
        """The index of this grid's cells in a field of the whole grid."""
        return (slice(None), *self._mesh._local)

    @property
    def _whole(self) -> "Grid":
        return self._of or self

    @property
    def _is_part(self) -> bool:
        return self._of is not None

    @property
    def _ranks(self) -> Ranks:
        return self._mesh._ranks

    @property
    def mesh(self) -> Mesh:
        return self._mesh

    @property
    def levels(self) -> np.ndarray:
        return self._levels

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self._levels) - 1, *self._mesh.shape)

    @property
    def volumes(self) -> np.ndarray:
        """Each cell's volume."""
        require_memory(f"a field of shape {self.shape}", 8 * math.prod(self.shape))
        return np.multiply.outer(self._layer_volumes, self._mesh.areas)

    @property
    def centres(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(x, y, z), or (lon, lat, z) with angles in degrees, each broadcasting to `shape`."""
        x, y = self._mesh._centres(self._mesh._local)
        return x[None], y[None], midpoints(self._levels).reshape(-1, *(1 for _ in self._mesh.shape))

    @property
    def _thicknesses(self) -> np.ndarray:
        return np.abs(np.diff(self._levels))

    @property
    def _stretch(self) -> np.ndarray:
        """Each interface's radius over the mesh's."""
        return 1 + self._levels / (self._mesh.radius or np.inf)

    @property
    def _layer_volumes(self) -> np.ndarray:
        """Volume per unit of mesh area: (r₊³ − r₋³) / 3R², in a form that does not cancel."""
        a, b = self._stretch[:-1], self._stretch[1:]
        return self._thicknesses * (a * a + a * b + b * b) / 3

    def _is_same(self, other: "Grid") -> bool:
        return np.array_equal(self._levels, other._levels) and self._mesh._is_same(other._mesh)

    def __repr__(self) -> str:
        part = f", part of {self._whole.shape}" if self._is_part else ""
        return f"<Grid of shape {self.shape}{part}, levels from {self._levels[0]:g} to {self._levels[-1]:g}>"
