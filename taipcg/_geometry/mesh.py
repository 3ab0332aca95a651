"""What a horizontal mesh provides."""

import abc
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._limits import require_memory


class Faces(NamedTuple):
    """The edges between cells."""

    cells: np.ndarray  # (2, faces): flat indices of the cells on the two sides
    lengths: np.ndarray
    halves: np.ndarray  # (2, faces): from each of the two centres to the edge


class Side(NamedTuple):
    """A stretch of the mesh's rim."""

    cells: np.ndarray
    lengths: np.ndarray
    halves: np.ndarray


class Lattice(NamedTuple):
    """Columns that form equal rectangles, numbered row by row."""

    panels: int
    ny: int
    nx: int


class Fluxes(NamedTuple):
    """The flows −K ∂u/∂n · area through faces, boundary faces included, positive towards the next index."""

    x: np.ndarray  # (nz, ..., ny, nx + 1)
    y: np.ndarray  # (nz, ..., ny + 1, nx)
    z: np.ndarray  # (nz + 1, ..., ny, nx)


class EdgeFluxes(NamedTuple):
    """The flows −K ∂u/∂n · area on an unstructured mesh."""

    edges: np.ndarray  # (nz, edges), from each edge's first cell to its second
    z: np.ndarray  # (nz + 1, cells), towards the next index


class Mesh(abc.ABC):
    """A horizontal mesh. Its arrays are made on first use, so that one too large is refused before they exist."""

    shape: tuple[int, ...]
    radius: float | None = None  # of the sphere; None for a flat mesh

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def areas(self) -> np.ndarray:
        """Each cell's area, as an array of `shape`."""
        self._require_memory()
        areas = self._make_areas()
        areas.flags.writeable = False
        return areas

    @cached_property
    def _faces(self) -> Faces:
        self._require_memory()
        return self._make_faces()

    @property
    def _lattice(self) -> Lattice | None:
        return None

    @property
    def _order(self) -> np.ndarray | None:
        """The cells in an order that keeps neighbours close, if their own may not."""
        return None

    def _require_memory(self) -> None:
        require_memory(f"a mesh of shape {self.shape}", 200 * self.size)

    @abc.abstractmethod
    def _make_areas(self) -> np.ndarray: ...

    @abc.abstractmethod
    def _make_faces(self) -> Faces: ...

    @abc.abstractmethod
    def _sides(self) -> dict[str, Side]:
        """The whole rim, by boundary name."""

    @abc.abstractmethod
    def _why_no_side(self, name: str) -> str: ...

    @abc.abstractmethod
    def _fluxes(self, inner: np.ndarray, outward: dict[str, np.ndarray], z: np.ndarray) -> Fluxes | EdgeFluxes:
        """Flows as users see them, from (faces, nz), each side's (cells, nz), and the vertical ones."""

    @abc.abstractmethod
    def _centres(self) -> tuple[np.ndarray, np.ndarray]:
        """(x, y), or (lon, lat) in degrees, each broadcasting to `shape`."""

    @abc.abstractmethod
    def _definition(self) -> tuple[object, ...]:
        """What tells this mesh from others of its type, shape and radius."""

    def _is_same(self, other: "Mesh") -> bool:
        if (type(self), self.shape, self.radius) != (type(other), other.shape, other.radius):
            return False
        return all(map(np.array_equal, self._definition(), other._definition()))  # type: ignore[arg-type]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} mesh of shape {self.shape}>"


def midpoints(edges: np.ndarray) -> np.ndarray:
    return edges[:-1] + np.diff(edges) / 2
