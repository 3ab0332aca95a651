"""Cell edges from a CF coordinate: from its bounds if it has any, else halfway between its values."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from . import units

_SURFACE_PRESSURE = 1e5  # Pa, where the log-pressure height is zero
# Gaussian latitudes leave 0.27 of a spacing between their last edge and the pole. Regular ones leave 0, or 0.5 up.
_POLAR_GAP = 0.35


class Coordinate(NamedTuple):
    name: str
    values: np.ndarray
    attributes: dict[str, Any]
    bounds: np.ndarray | None  # (n, 2)

    def converted(self, convert: Callable[[np.ndarray], np.ndarray]) -> "Coordinate":
        return self._replace(values=convert(self.values), bounds=None if self.bounds is None else convert(self.bounds))

    def take(self, entries: np.ndarray) -> "Coordinate":
        return self.converted(lambda array: array[entries])


def _edges(coordinate: Coordinate) -> np.ndarray:
    name, values, _, bounds = coordinate
    if len(values) > 1:
        _checks.edges(name, values)
    if bounds is None:
        if len(values) == 1:
            raise ValueError(f"{name} has one value and no bounds, so the cell's width is unknown; give it bounds")
        inner = (values[1:] + values[:-1]) / 2
        return np.concatenate([[2 * values[0] - inner[0]], inner, [2 * values[-1] - inner[-1]]])
    _checks.require_finite(f"a bound of {name}", bounds)
    start, end = np.sort(bounds).T[:: -1 if values[0] > values[-1] else 1]
    is_apart = np.abs(start[1:] - end[:-1]) > 0.01 * np.abs(end - start)[1:]
    _checks.reject(f"a bound of {name}", end[:-1], is_apart, "shared with the next cell, with no gap or overlap")
    return _checks.edges(f"the bounds of {name}", np.append(start, end[-1])).copy()


def lengths(coordinate: Coordinate) -> np.ndarray:
    return _edges(coordinate.converted(lambda array: units.to_metres(coordinate.name, array, coordinate.attributes)))


def _in_degrees(coordinate: Coordinate) -> Coordinate:
    return coordinate.converted(lambda array: units.to_degrees(coordinate.name, array, coordinate.attributes))


def latitudes(coordinate: Coordinate) -> np.ndarray:
    coordinate = _in_degrees(coordinate)
    _checks.reject(coordinate.name, coordinate.values, np.abs(coordinate.values) > 90.001, "between -90 and 90 degrees")
    edges = _edges(coordinate)
    for end, inner in ((0, 1), (-1, -2)) if coordinate.bounds is None else ():
        if 90 - abs(edges[end]) < _POLAR_GAP * abs(edges[end] - edges[inner]) and abs(edges[end]) > abs(edges[inner]):
            edges[end] = np.sign(edges[end]) * 90
    return np.clip(edges, -90, 90)


def longitudes(coordinate: Coordinate) -> tuple[np.ndarray, np.ndarray]:
    """The edges, and the cell of each of the coordinate's values."""
    coordinate = _in_degrees(coordinate)
    values, count = coordinate.values, len(coordinate.values)
    step = np.median(np.abs((np.diff(values) + 180) % 360 - 180)) if count > 1 else 0.0
    repeats = count > 2 and abs((values[-1] - values[0] + 180) % 360 - 180) < 1e-3 * step
    entries = np.arange(count - repeats)
    # A region that straddles the seam and was then sorted has its two ends in the middle.
    gaps = np.abs(np.diff(values[entries]))
    if len(gaps) and abs(360 - gaps.sum() - step) < step / 2 and 3 * step < gaps.max() < 360 - 2 * step:
        entries = np.roll(entries, -1 - gaps.argmax())
    name, values, attributes, bounds = coordinate.take(entries)
    values = np.unwrap(values, period=360)
    if bounds is not None and len(values) > 1:
        bounds = bounds - 360 * np.round((bounds - values[:, None]) / 360)
    edges = _edges(Coordinate(name, values, attributes, bounds))
    direction, shortfall = np.sign(edges[-1] - edges[0]), 360 - abs(edges[-1] - edges[0])
    if abs(shortfall) < 0.25 * step:
        edges[[0, -1]] += direction * shortfall * np.array([-0.5, 0.5])
    return edges, np.argsort(entries)[np.arange(count) % len(entries)]


def _upward_sign(coordinate: Coordinate) -> int:
    if sign := units.upward_sign(*coordinate[:3]):
        return sign
    raise ValueError(f"{coordinate.name} could be heights or depths; set its attribute 'positive' to 'up' or 'down'")


def heights(coordinate: Coordinate, scale_height: float | None) -> np.ndarray:
    name, values, attributes, bounds = coordinate
    description = " ".join(str(attributes.get(key, "")) for key in ("standard_name", "long_name", "units")).lower()
    if "formula_terms" in attributes or any(word in description for word in ("hybrid", "sigma", "_coordinate")):
        raise ValueError(
            f"{name} holds hybrid or sigma levels ({description.strip()}), whose heights vary from place to place; "
            "interpolate to fixed heights or pressures first"
        )
    if pascals := units.pascals_in(attributes.get("units")):
        if scale_height is None:
            raise ValueError(
                f"{name} holds pressure levels; give scale_height (--scale-height) in metres, such as 7000, "
                "to use log-pressure heights"
            )
        _checks.reject(name, values, values <= 0, "a positive pressure")
        if bounds is not None:  # a lid at no pressure would be infinitely high, so it mirrors the cell's other bound
            bounds = np.where(bounds == 0, (values**2 / bounds.max(axis=1))[:, None], bounds)
        with np.errstate(invalid="ignore"):
            pressures = coordinate._replace(bounds=bounds)
            coordinate = pressures.converted(lambda array: -scale_height * np.log(array * pascals / _SURFACE_PRESSURE))
    else:
        scale = units.to_metres(name, np.ones(()), attributes) * _upward_sign(coordinate)
        coordinate = coordinate.converted(lambda array: scale * array)
    if len(values) == 1 and bounds is None:
        return coordinate.values + [-0.5, 0.5]
    edges = _edges(coordinate)
    if bounds is None and not pascals:  # levels on one side of the surface have no cell that crosses it
        low, high = coordinate.values.min(), coordinate.values.max()
        edges = np.clip(edges, 0 if low >= 0 else -np.inf, 0 if high <= 0 else np.inf)
    return edges
