"""What a horizontal mesh provides."""

import abc
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._distributed import partition
from .._distributed.ranks import ALONE, Ranks
from .._distributed.window import Window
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
    """A horizontal mesh. Its arrays are made on first use, so that one too large is refused before they exist.

    An `index` picks some of the cells: with a slice per axis, or on an unstructured mesh with a rising list.
    """

    shape: tuple[int, ...]
    radius: float | None = None  # of the sphere; None for a flat mesh

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def areas(self) -> np.ndarray:
        """Each cell's area, as an array of `shape`."""
        self._require_memory()
        areas = self._make_areas(self._local)
        areas.flags.writeable = False
        return areas

    @cached_property
    def _faces(self) -> Faces:
        self._require_memory()
        return self._make_faces(self._local)

    @property
    def _whole(self) -> "Mesh":
        """The mesh that this is a part of, or itself."""
        return self

    @property
    def _local(self) -> tuple[Any, ...]:
        """The index of these cells in the whole mesh."""
        return tuple(slice(0, size) for size in self.shape)

    @property
    def _ranks(self) -> Ranks:
        return ALONE

    @cached_property
    def _window(self) -> Window:
        return Window.whole(self.size)

    def _divide(self, weights: np.ndarray | None, ranks: int) -> list[Any]:
        """An index for each rank."""
        if self._positions is None or ranks == 1:
            return partition.boxes(self._local, weights, ranks)
        return partition.stretches(np.argsort(self._positions), weights, ranks)

    @property
    def _lattice(self) -> Lattice | None:
        return None

    @property
    def _positions(self) -> np.ndarray | None:
        """Each cell's place in an order that keeps neighbours close, if their numbering may not."""
        return None

    def _require_memory(self) -> None:
        require_memory(f"a mesh of shape {self.shape}", 200 * self.size)

    @abc.abstractmethod
    def _make_areas(self, index: tuple[Any, ...]) -> np.ndarray: ...

    @abc.abstractmethod
    def _make_faces(self, index: tuple[Any, ...]) -> Faces:
        """Those that touch any of the cells."""

    @abc.abstractmethod
    def _sides(self) -> dict[str, Side]:
        """The whole rim, by boundary name."""

    def _along(self, name: str) -> Any:
        """Where a side's cells stand in that side of the whole mesh."""
        return slice(None)

    @abc.abstractmethod
    def _why_no_side(self, name: str) -> str: ...

    @abc.abstractmethod
    def _fluxes(
        self, index: tuple[Any, ...], inner: np.ndarray, outward: dict[str, np.ndarray], z: np.ndarray
    ) -> Fluxes | EdgeFluxes:
        """Flows as users see them, from (faces, nz), each side's (cells, nz), and the vertical ones."""

    @abc.abstractmethod
    def _centres(self, index: tuple[Any, ...]) -> tuple[np.ndarray, np.ndarray]:
        """(x, y), or (lon, lat) in degrees, each broadcasting to the cells' shape."""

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
