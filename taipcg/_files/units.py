"""What CF attributes say that a coordinate is, in the spellings that files really use."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

_METRES = {"": 1.0, "kilo": 1e3, "k": 1e3, "centi": 1e-2, "c": 1e-2, "milli": 1e-3, "m": 1e-3}
_PASCALS = {
    "pa": 1.0,
    "pascal": 1.0,
    "hpa": 1e2,
    "hectopascal": 1e2,
    "kpa": 1e3,
    "mb": 1e2,
    "mbar": 1e2,
    "millibar": 1e2,
}
_STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
}


def _plain(unit: Any) -> str:
    return re.sub(r"[\s_\0]", "", str(unit or "")).lower()


def metres_in(unit: Any) -> float | None:
    if _plain(unit) in ("ft", "feet", "foot"):
        return 0.3048
    found = re.fullmatch(r"(kilo|centi|milli|[kcm]?)(m|meters?|metres?)", _plain(unit))
    return _METRES[found[1]] if found else None


def pascals_in(unit: Any) -> float | None:
    return _PASCALS.get(_plain(unit).removesuffix("s"))


def horizontal_role(name: str, attributes: Mapping[str, Any]) -> str | None:
    """ "lon", "lat", "x", "y" or None. The name counts only where the attributes say nothing against it."""
    unit, standard, axis = (attributes.get(key) for key in ("units", "standard_name", "axis"))
    if standard in ("grid_longitude", "grid_latitude"):  # on a rotated sphere, which has the same geometry
        standard = standard.removeprefix("grid_")
    if standard in _STANDARD_NAMES:
        return _STANDARD_NAMES[standard]
    if found := re.fullmatch(r"deg(?:rees?)?(e|n)(?:ast|orth)?", _plain(unit)):
        return {"e": "lon", "n": "lat"}[found[1]]
    letter = str(axis or name).lower()
    if metres_in(unit):
        return letter if letter in ("x", "y") else None
    is_angle = _plain(unit).startswith(("deg", "rad"))
    if found := re.search(r"(?:^|_|^[cev])(lon|lat)(?:g?itude)?(?:$|_)", name.lower()):
        return found[1] if is_angle or not unit else None
    return {"x": "lon", "y": "lat"}.get(letter) if is_angle else None


def role(name: Any, attributes: Mapping[str, Any]) -> str | None:
    """A horizontal role, "z", "time" or None."""
    name, axis, unit = str(name).lower(), str(attributes.get("axis", "")).upper(), attributes.get("units")
    if axis == "T" or " since " in str(unit) or "time" in (name, attributes.get("standard_name")):
        return "time"
    if axis == "Z" or "positive" in attributes or "formula_terms" in attributes or pascals_in(unit):
        return "z"
    is_named = re.fullmatch(r"z|[pm]?lev(el)?s?|layers?|.*(depth|height|altitude|elevation).*", name)
    return horizontal_role(name, attributes) or ("z" if is_named or metres_in(unit) else None)


def to_degrees(name: str, values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    unit = _plain(attributes.get("units"))
    if unit.startswith("rad"):
        return np.degrees(values)
    if unit.startswith("deg") or (not unit and np.nanmax(np.abs(values)) > 2.001 * np.pi):
        return values
    raise ValueError(f"{name} has units {attributes.get('units')!r}; set them to degrees or radians")


def to_metres(name: str, values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    if scale := metres_in(attributes.get("units")):
        return values * scale
    raise ValueError(f"{name} has units {attributes.get('units')!r}; set them to a length, such as 'm' or 'km'")


def upward_sign(name: str, values: np.ndarray, attributes: dict[str, Any]) -> int | None:
    """1 for heights and −1 for depths, or None if nothing tells."""
    positive = str(attributes.get("positive", "")).strip().lower()
    if positive in ("up", "down"):
        return 1 if positive == "up" else -1
    if values.max() <= 0:  # whatever they are called, these lie below a surface
        return 1
    for hint in (str(attributes.get("standard_name", "")), name.lower()):
        if "depth" in hint:
            return -1
        if hint == "z" or any(word in hint for word in ("height", "altitude", "elevation")):
            return 1
    return None
