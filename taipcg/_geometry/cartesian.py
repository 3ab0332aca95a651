"""A flat rectangle with any spacing."""

import numpy as np

from .mesh import midpoints
from .rectangular import Axis, Rectangular


class Cartesian(Rectangular):
    def __init__(self, x: np.ndarray, y: np.ndarray, periodic: tuple[bool, bool] = (False, False)):
        self._edges, self._widths = (x, y), (np.abs(np.diff(x)), np.abs(np.diff(y)))
        self.shape, self.periodic, self._falling = (len(y) - 1, len(x) - 1), periodic, (x[0] > x[1], y[0] > y[1])

    def _make_areas(self) -> np.ndarray:
        return np.outer(self._widths[1], self._widths[0])

    def _make_axis(self, axis: int) -> Axis:
        halves = self._widths[axis] / 2
        return Axis(self._widths[1 - axis][:, None], halves, halves)

    def _centres(self) -> tuple[np.ndarray, np.ndarray]:
        return midpoints(self._edges[0])[None, :], midpoints(self._edges[1])[:, None]

    def _definition(self) -> tuple[object, ...]:
        return *self._edges, self.periodic
