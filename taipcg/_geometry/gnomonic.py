"""One panel of a cubed sphere: equal cells on the square [−1, 1]² at height 1, seen from the sphere's centre."""

import numpy as np

from . import sphere
from .mesh import midpoints
from .rectangular import Axis, Rectangular


def _angles(along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The positions of points `along` each of the great circles `across`, as (circles, points)."""
    return np.arctan(along / np.hypot(1, across)[:, None])


class GnomonicPanel(Rectangular):
    radius: float

    def __init__(self, m: int, radius: float):
        self.shape, self.radius = (m, m), radius

    @property
    def _edges(self) -> np.ndarray:
        return np.linspace(-1, 1, self.shape[0] + 1)

    def _make_areas(self) -> np.ndarray:
        x, y = np.meshgrid(self._edges, self._edges)
        corners = np.stack([x, y, np.ones_like(x)], axis=-1) / np.sqrt(1 + x * x + y * y)[..., None]
        a, b, c, d = corners[:-1, :-1], corners[:-1, 1:], corners[1:, 1:], corners[1:, :-1]
        return (sphere.solid_angle(a, b, c) + sphere.solid_angle(a, c, d)) * self.radius**2

    def _make_axis(self, axis: int) -> Axis:
        edges, centres = self._edges, midpoints(self._edges)
        at_edges, at_centres = (self.radius * _angles(along, centres) for along in (edges, centres))
        lengths = self.radius * np.diff(_angles(edges, edges)).T
        return Axis(lengths, at_centres - at_edges[:, :-1], at_edges[:, 1:] - at_centres)

    def _centres(self) -> tuple[np.ndarray, np.ndarray]:
        self._require_memory()
        centres = midpoints(self._edges)
        return np.degrees(np.arctan(centres))[None, :], np.degrees(_angles(centres, centres).T)

    def _definition(self) -> tuple[object, ...]:
        return ()
