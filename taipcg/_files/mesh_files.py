"""Meshes from netCDF files: MPAS, UGRID, or cell corners alone."""

import math
from typing import Any

import numpy as np

from .. import _checks
from .._geometry import polygons, sphere, unstructured
from .._geometry.lonlat import EARTH_RADIUS
from .._geometry.unstructured import Unstructured
from .._limits import require_memory
from . import netcdf, units

_MPAS = "areaCell", "cellsOnEdge", "dvEdge", "dcEdge"


def _variable(file: Any, name: str) -> Any:
    if name not in file.variables:
        raise ValueError(f"the mesh needs the variable {name!r}, which is not in the file")
    return file[name]


def _numbers(variable: Any) -> np.ndarray:
    """With NaN for fill values."""
    require_memory(f"the variable {variable.name!r}", 200 * math.prod(variable.shape))
    return _checks.real_array(variable.name, variable[...]).astype(np.float64)


def _own_radius(file: Any) -> float | None:
    found = [
        (file, "sphere_radius"),
        *((v, name) for name in ("earth_radius", "semi_major_axis") for v in file.variables.values()),
    ]
    radii = [float(owner.getncattr(name)) for owner, name in found if name in owner.ncattrs()]
    return next((radius for radius in radii if radius > 0), None)


def _read_mpas(file: Any, radius: float | None) -> Unstructured:
    areas, cells, lengths, distances = (_numbers(_variable(file, name)) for name in _MPAS)
    if cells.ndim != 2 or cells.shape[1] != 2:
        raise ValueError(f"cellsOnEdge has shape {cells.shape}; it needs shape (nEdges, 2)")
    # Cells count from 1. The coast is 0 in a mesh file, and one past the last cell in some of the model's output.
    in_range = (cells >= 0) & (cells <= areas.size + 1)
    _checks.reject("cellsOnEdge", cells, ~in_range, f"in the range 1 to {areas.size}, or 0 for the coast")
    cells = np.where(cells > areas.size, 0, cells) - 1
    on_sphere = str(getattr(file, "on_a_sphere", "YES")).strip(" \0").upper() == "YES"
    names = ("lonCell", "latCell") if on_sphere else ("xCell", "yCell")
    centres = np.array([_numbers(file[name]) for name in names]) if set(names) <= set(file.variables) else None
    if not on_sphere:
        _require_no_radius(radius)
        return unstructured.checked(areas, cells, lengths, distances, None, centres)
    own = _own_radius(file)
    if own is None and areas.sum() < 1.01 * 4 * np.pi:
        own = 1.0  # areas so small are on the unit sphere
    own = own or EARTH_RADIUS
    scale, centres = (radius or own) / own, None if centres is None else np.degrees(centres)
    return unstructured.checked(areas * scale**2, cells, lengths * scale, distances * scale, radius or own, centres)


def _require_no_radius(radius: float | None) -> None:
    if radius is not None:
        raise ValueError(f"radius is {radius}, but the mesh is flat; leave it out")


def _pair(variables: list[Any]) -> tuple[Any, Any]:
    """(longitude, latitude) in whichever order they are listed, or else (x, y)."""
    for roles in (("lon", "lat"), ("x", "y")):
        found = [[v for v in variables if units.horizontal_role(v.name, vars(v)) == role] for role in roles]
        if all(found):
            return found[0][0], found[1][0]
    if len(variables) >= 2 and all(units.metres_in(vars(v).get("units")) for v in variables[:2]):
        return variables[0], variables[1]
    raise ValueError(
        f"cannot tell what the coordinates {[v.name for v in variables]} are; give them the standard_name "
        "longitude and latitude with units of degrees or radians, or units of length"
    )


def _is_spherical(pair: tuple[Any, Any]) -> bool:
    return units.horizontal_role(pair[0].name, vars(pair[0])) == "lon"


def _points(pair: tuple[Any, Any], described_by: tuple[Any, Any]) -> np.ndarray:
    """Unit vectors, or points in metres on a plane. Bounds have the units of their coordinate unless they say."""
    convert = units.to_degrees if _is_spherical(described_by) else units.to_metres
    x, y = (convert(v.name, _numbers(v), vars(owner) | vars(v)) for v, owner in zip(pair, described_by, strict=True))
    if x.shape != y.shape:
        raise ValueError(f"{pair[0].name} has shape {x.shape}, but {pair[1].name} has shape {y.shape}")
    if not _is_spherical(described_by):
        return np.stack([x, y, np.zeros_like(x)], axis=-1)
    _checks.reject(pair[1].name, y, np.abs(y) > 90.001, "between -90 and 90 degrees; check its units")
    return sphere.vectors(x, y)


def _radius(file: Any, pair: tuple[Any, Any], radius: float | None) -> float | None:
    if _is_spherical(pair):
        return radius or _own_radius(file) or EARTH_RADIUS
    _require_no_radius(radius)
    return None


def _read_ugrid(file: Any, topology: Any, radius: float | None) -> Unstructured:
    def listed(attribute: str) -> list[Any]:
        return [_variable(file, name) for name in str(getattr(topology, attribute, "")).split()]

    pair, (table,) = _pair(listed("node_coordinates")), listed("face_node_connectivity")
    nodes, corners, start = _points(pair, pair), _numbers(table), int(getattr(table, "start_index", 0))
    if corners.ndim != 2:
        raise ValueError(f"{table.name} has shape {corners.shape}; it needs a row of nodes for each face")
    given = set(str(getattr(topology, "face_coordinates", "")).split())
    centred = _pair(listed("face_coordinates")) if given and given <= set(file.variables) else None
    face_dimension = getattr(topology, "face_dimension", centred and centred[0].dimensions[0])
    corners = corners.T if table.dimensions[1] == face_dimension else corners
    in_range = np.isnan(corners) | ((corners >= start) & (corners < start + len(nodes)))
    need = f"a _FillValue, or in the range {start} to {start + len(nodes) - 1} that start_index and the nodes give"
    _checks.reject(table.name, corners, ~in_range, need)
    centres = _points(centred, centred) if centred and _is_spherical(centred) == _is_spherical(pair) else None
    corners = np.nan_to_num(corners - start, nan=-1).astype(np.intp)
    return polygons.from_polygons(nodes, corners, centres, _radius(file, pair, radius))


def _read_corners(file: Any, coordinates: list[Any], radius: float | None) -> Unstructured:
    pair = _pair(coordinates)
    bounds = _variable(file, pair[0].bounds), _variable(file, pair[1].bounds)
    corner_axis = next(n for n, name in enumerate(bounds[0].dimensions) if name not in pair[0].dimensions)
    points = np.moveaxis(_points(bounds, pair), corner_axis, -2)
    nodes, corners = polygons.shared_corners(points.reshape(-1, *points.shape[-2:]))
    return polygons.from_polygons(nodes, corners, _points(pair, pair).reshape(-1, 3), _radius(file, pair, radius))


def _choose(meshes: dict[str, Any], name: str | None) -> Any:
    if name is None and len(meshes) > 1:
        raise ValueError(f"it holds several meshes; choose one by name: {', '.join(map(repr, meshes))}")
    return meshes[_checks.choice("mesh name", next(iter(meshes)) if name is None else name, list(meshes))]


def _read(file: Any, radius: float | None, name: str | None) -> Unstructured:
    variables = file.variables.values()
    if "cellsOnEdge" in file.variables:
        return _read_mpas(file, radius)
    topologies = {
        v.name: v
        for v in variables
        if vars(v).get("cf_role") == "mesh_topology" and "face_node_connectivity" in vars(v)
    }
    if topologies:
        return _read_ugrid(file, _choose(topologies, name), radius)
    cornered: dict[str, list[Any]] = {}
    for v in variables:
        bounds = file.variables.get(str(vars(v).get("bounds")))
        if bounds is not None and v.size and bounds.size >= 3 * v.size and units.horizontal_role(v.name, vars(v)):
            cornered.setdefault(" ".join(v.dimensions), []).append(v)
    if cornered:
        # ICON's grid files also give polygons round each edge and each vertex.
        return _read_corners(file, _choose(cornered, name or ("cell" if "cell" in cornered else None)), radius)
    raise ValueError(
        "it holds no mesh: no MPAS cellsOnEdge, no 2-D UGRID mesh_topology, and no coordinates with the bounds of "
        "three or more corners; for rows and columns of longitude and latitude, use meshes.lonlat"
    )


def read(path: Any, radius: float | None, name: str | None) -> Unstructured:
    library, local = netcdf.require("netCDF4"), netcdf.require_whole(path)
    with netcdf.naming_damage(path), library.Dataset(local) as file:
        try:
            return _read(file, radius, name)
        except ValueError as error:
            raise type(error)(f"{path}: {error}") from None
