"""A grid from xarray's CF coordinates."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._geometry.cartesian import Cartesian
from .._geometry.lonlat import EARTH_RADIUS, LonLat
from .._geometry.mesh import Mesh
from . import cf_edges, netcdf, units
from .cf_edges import Coordinate
from .decoding import decoded
from .labelled import Dimension

OPENING = {"decode_times": False, "decode_timedelta": False, "cache": False, "engine": "netcdf4"}


class Axes(NamedTuple):
    mesh: Mesh
    levels: np.ndarray
    labels: tuple[Dimension, ...]


def _stored_bounds(variable: Any, name: str) -> Any:
    """A `DataArray` cannot carry bounds, so they are looked up in the file that its coordinate came from."""
    path = Path(str(variable.encoding.get("source", "")))
    if path.is_file():
        with netcdf.require("xarray").open_dataset(path.resolve(), **OPENING) as file:
            if name not in file.variables:
                return None
            if variable.name in file.indexes and np.isin(variable, file[variable.name]).all():
                return file[name].sel({variable.name: variable.values}).load()
            if not variable.ndim and file[name].size == 2:
                return file[name].load()
    message = f"the bounds of {variable.name}, {name!r}, are not in a DataArray; pass the Dataset to use them"
    warnings.warn(message, RuntimeWarning, stacklevel=5)
    return None


def _coordinate(variable: Any, dataset: Any) -> Coordinate:
    values = _checks.real_array(variable.name, decoded(variable).values).astype(np.float64).ravel()
    _checks.require_finite(variable.name, values)
    if not len(values):
        raise ValueError(f"{variable.name} is empty")
    bounds, name = None, variable.attrs.get("bounds", variable.encoding.get("bounds"))
    if name is not None:
        bounds = _stored_bounds(variable, name) if dataset is None else dataset.get(name)
    if bounds is not None:
        if not set(variable.dims) <= set(bounds.dims) or bounds.size != 2 * len(values):
            raise ValueError(f"{name} has shape {bounds.shape}; it needs two bounds for each value of {variable.name}")
        bounds = bounds.transpose(*variable.dims, ...).values.reshape(-1, 2).astype(np.float64)
    return Coordinate(variable.name, values, variable.attrs, bounds)


def _by_role(data: Any) -> dict[str | None, list[Any]]:
    """A dimension's own coordinate hides the others along it."""
    found: dict[str | None, list[Any]] = {}
    for name, variable in sorted(data.coords.items(), key=lambda item: item[0] not in data.dims):
        same = found.setdefault(units.role(name, variable.attrs), [])
        if all(other.dims != variable.dims for other in same):
            same.append(variable)
    return found


def _single(candidates: list[Any], what: str) -> Any:
    lines = [variable for variable in candidates if variable.ndim == 1]
    if len(lines) > 1:
        names = [variable.name for variable in lines]
        raise ValueError(f"{names} could each be the {what} coordinate; pass one variable, on one of them")
    return lines[0] if lines else None


def _rectangle(data: Any, dataset: Any, roles: dict[str | None, list[Any]]) -> tuple[Mesh, list[Dimension]]:
    lon, lat, x, y = (_single(roles.get(role, []), role) for role in ("lon", "lat", "x", "y"))
    is_spherical = lon is not None and lat is not None and lon.dims != lat.dims
    if is_spherical:
        x, y = lon, lat
    elif x is None or y is None or x.dims == y.dims:
        for variable in roles.get("lon", []) + roles.get("x", []):
            if variable.ndim > 1:
                raise ValueError(
                    f"{variable.name} has the dimensions {variable.dims}: curvilinear coordinates are not supported; "
                    "regrid to rows and columns of longitude and latitude"
                )
        for role in ("lon", "lat", "x", "y"):
            if len(roles.get(role, [])) == 1 and not (variable := roles[role][0]).ndim:
                raise ValueError(f"{variable.name} is a single value; keep it as a dimension of size 1, with bounds")
        if lon is not None and lat is not None:
            raise ValueError(
                f"the data lie on an unstructured mesh, {lon.dims[0]!r}; read it with meshes.read or --mesh"
            )
        raise ValueError(
            f"found no horizontal coordinates among {list(data.coords)}; they need units of degrees_east and "
            "degrees_north, or axis X and Y with units of length; an unstructured mesh needs meshes.read or --mesh"
        )
    along, across = _coordinate(x, dataset), _coordinate(y, dataset)
    if is_spherical:
        edges, cells = cf_edges.longitudes(along)
        lon, lat = _checks.edges("lon", edges), _checks.edges("lat", cf_edges.latitudes(across))
        mesh: Mesh = LonLat(lon, lat, EARTH_RADIUS)
    else:
        mesh = Cartesian(_checks.edges("x", cf_edges.lengths(along)), _checks.edges("y", cf_edges.lengths(across)))
        cells = np.arange(x.size)
    return mesh, [_dimension(data, y.dims[0]), _dimension(data, x.dims[0], cells)]


def _dimension(data: Any, name: str, cells: np.ndarray | None = None) -> Dimension:
    labels = data[name].values.copy() if data[name].dtype.kind in "iuf" else None
    return Dimension(name, labels, np.arange(data.sizes[name]) if cells is None else cells)


def _cell_dimension(data: Any, mesh: Mesh) -> Dimension:
    names = [name for name, size in data.sizes.items() if size == mesh.size]
    names = [name for name in names if units.role(name, data[name].attrs) not in ("z", "time")]
    if len(names) != 1:
        raise ValueError(f"the mesh has {mesh.size} cells, so one dimension of {dict(data.sizes)} needs that size")
    return Dimension(names[0])


def read_axes(data: Any, scale_height: float | None, dataset: Any = None, mesh: Mesh | None = None) -> Axes:
    """`dataset` is where to find bounds. With a `mesh`, only the levels come from the coordinates."""
    xarray = netcdf.require("xarray")
    _checks.instance("data", data, xarray.DataArray | xarray.Dataset, "an xarray DataArray or Dataset")
    dataset, roles = data if isinstance(data, xarray.Dataset) else dataset, _by_role(data)
    scale_height = None if scale_height is None else _checks.number("scale_height", scale_height, positive=True)
    mesh, dimensions = (mesh, [_cell_dimension(data, mesh)]) if mesh else _rectangle(data, dataset, roles)
    taken = [dimension.name for dimension in dimensions]
    vertical = _single([variable for variable in roles.get("z", []) if not set(variable.dims) & set(taken)], "vertical")
    for variable in roles.get("z", []):
        if set(variable.dims) > {*taken} and (vertical is None or "units" not in vertical.attrs):
            raise ValueError(f"{variable.name} varies from place to place; interpolate to fixed heights first")
    if vertical is not None:
        levels, layers = (
            cf_edges.heights(_coordinate(vertical, dataset), scale_height),
            _dimension(data, vertical.dims[0]),
        )
    else:
        levels, layers = np.array([-0.5, 0.5]), Dimension(None)
        for scalar in roles.get("z", []):
            if not scalar.ndim and (coordinate := _coordinate(scalar, dataset)).bounds is not None:
                levels = cf_edges.heights(coordinate, scale_height)
        fields = [data] if data is not dataset else [v for v in data.data_vars.values() if set(taken) <= set(v.dims)]
        for name, size in data.sizes.items():
            is_time = data[name].dtype.kind in "MO" or units.role(name, data[name].attrs) == "time"
            if size > 1 and name not in taken and not is_time and any(name in field.dims for field in fields):
                raise ValueError(
                    f"found no vertical coordinate; if {name!r} is one, give it values with units of length and the "
                    "attribute positive='up' or 'down'; if not, give it axis='T' or take one slice"
                )
    return Axes(mesh, levels, (layers, *dimensions))
