"""What a horizontal mesh provides, and the numbering that rectangular meshes share."""

import abc
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._limits import require_memory


class Faces(NamedTuple):
    """The edges between cells."""

    cells: np.ndarray  # (2, faces): flat indices of the cells on the two sides
    alpha: np.ndarray  # length over the distance between the two centres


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

    def _require_memory(self) -> None:
        require_memory(f"a mesh of shape {self.shape}", 200 * self.size)

    @abc.abstractmethod
    def _make_areas(self) -> np.ndarray: ...

    @abc.abstractmethod
    def _make_faces(self) -> Faces: ...

    @abc.abstractmethod
    def _centres(self) -> tuple[np.ndarray, np.ndarray]:
        """(x, y), or (lon, lat) in degrees, each broadcasting to `shape`."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} mesh of shape {self.shape}>"


def midpoints(edges: np.ndarray) -> np.ndarray:
    return edges[:-1] + np.diff(edges) / 2


def lattice_faces(shape: tuple[int, ...], alpha_x: np.ndarray, alpha_y: np.ndarray) -> Faces:
    """The faces of an (ny, nx) rectangle: those along x, then those along y."""
    cells = np.arange(math.prod(shape)).reshape(shape)
    first = np.concatenate([cells[:, :-1].ravel(), cells[:-1].ravel()])
    second = np.concatenate([cells[:, 1:].ravel(), cells[1:].ravel()])
    return Faces(np.stack([first, second]), np.concatenate([alpha_x.ravel(), alpha_y.ravel()]))
