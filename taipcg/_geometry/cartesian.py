"""A flat rectangle with any spacing."""

import numpy as np

from .mesh import Faces, Mesh, lattice_faces, midpoints


class Cartesian(Mesh):
    def __init__(self, x: np.ndarray, y: np.ndarray):
        self._x, self._y = x, y
        self._dx, self._dy = np.abs(np.diff(x)), np.abs(np.diff(y))[:, None]
        self.shape = (len(y) - 1, len(x) - 1)

    def _make_areas(self) -> np.ndarray:
        return self._dy * self._dx

    def _make_faces(self) -> Faces:
        dx, dy = self._dx, self._dy
        return lattice_faces(self.shape, dy / ((dx[:-1] + dx[1:]) / 2), dx / ((dy[:-1] + dy[1:]) / 2))

    def _centres(self) -> tuple[np.ndarray, np.ndarray]:
        return midpoints(self._x)[None, :], midpoints(self._y)[:, None]
