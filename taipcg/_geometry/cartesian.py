"""A flat rectangle with any spacing."""

from typing import Any

import numpy as np

from .mesh import midpoints
from .rectangular import Rectangular


class Cartesian(Rectangular):
    def __init__(self, x: np.ndarray, y: np.ndarray, periodic: tuple[bool, bool] = (False, False)):
        self._edges, self._widths = (x, y), (np.abs(np.diff(x)), np.abs(np.diff(y)))
        self.shape, self.periodic, self._falling = (len(y) - 1, len(x) - 1), periodic, (x[0] > x[1], y[0] > y[1])

    def areas(self, index: tuple[Any, ...]) -> np.ndarray:
        return np.outer(self._widths[1][index[0]], self._widths[0][index[1]])

    def _lengths(self, axis: int, lines: np.ndarray, edges: np.ndarray) -> np.ndarray:
        return self._widths[1 - axis][lines]

    def _halves(self, axis: int, lines: np.ndarray, cells: np.ndarray, edges: np.ndarray) -> np.ndarray:
        return self._widths[axis][cells] / 2

    def centres(self, index: tuple[Any, ...]) -> tuple[np.ndarray, np.ndarray]:
        return midpoints(self._edges[0])[None, index[1]], midpoints(self._edges[1])[index[0], None]

    def definition(self) -> tuple[object, ...]:
        return *self._edges, self.periodic
