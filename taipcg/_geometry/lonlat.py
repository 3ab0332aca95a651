"""A longitude-latitude mesh, which may go round the sphere and reach its poles."""

from typing import Any

import numpy as np

from .. import _checks
from .cartesian import Cartesian
from .mesh import midpoints

EARTH_RADIUS = 6371e3
# Edges that were stored in float32, or summed from a step, miss 360° and the poles by up to this many degrees.
_SLACK = 1e-4


class LonLat(Cartesian):
    radius: float

    def __init__(self, lon: np.ndarray, lat: np.ndarray, radius: float):
        _checks.reject("lat", lat, np.abs(lat) > 90 + _SLACK, "between -90 and 90 degrees")
        lat = lat.copy()
        for end in (0, -1):
            if abs(lat[end]) > 90 - min(_SLACK, np.abs(np.diff(lat)).min() / 10):
                lat[end] = np.sign(lat[end]) * 90
        span = abs(lon[-1] - lon[0])
        if span > 360 + _SLACK:
            raise ValueError(f"lon spans {span} degrees; it needs to span at most 360")
        super().__init__(lon, _checks.edges("lat", lat), (bool(span > 360 - _SLACK), False))
        self.radius = radius

    def areas(self, index: tuple[Any, ...]) -> np.ndarray:
        lon_widths, lat_widths = map(np.radians, self._widths)
        bands = 2 * _cos(midpoints(self._edges[1])) * np.sin(lat_widths / 2)
        return np.outer(bands[index[0]], lon_widths[index[1]]) * self.radius**2

    def _lengths(self, axis: int, lines: np.ndarray, edges: np.ndarray) -> np.ndarray:
        lengths = np.radians(super()._lengths(axis, lines, edges)) * self.radius
        return lengths * _cos(self._edges[1][edges]) if axis else lengths

    def _halves(self, axis: int, lines: np.ndarray, cells: np.ndarray, edges: np.ndarray) -> np.ndarray:
        halves = np.radians(super()._halves(axis, lines, cells, edges)) * self.radius
        return halves if axis else halves * _cos(midpoints(self._edges[1])[lines])


def _cos(latitude: np.ndarray) -> np.ndarray:
    """Exactly zero at a pole."""
    return np.sin(np.radians(90 - np.abs(latitude)))
