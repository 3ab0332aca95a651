"""Horizontal meshes. Each has a `shape`, cell `areas` of that shape, and a `radius`, which is None if it is flat."""

from numpy.typing import ArrayLike

from . import _checks
from ._geometry.cartesian import Cartesian as _Cartesian
from ._geometry.gnomonic import GnomonicPanel as _GnomonicPanel
from ._geometry.lonlat import LonLat as _LonLat
from ._geometry.mesh import Mesh as _Mesh

__all__ = ["cartesian", "gnomonic_panel", "lonlat"]


def gnomonic_panel(m: int, radius: float = 1.0) -> _Mesh:
    """One sixth of a sphere, of shape (m, m), centred on longitude and latitude zero."""
    return _GnomonicPanel(_checks.count("m", m), _checks.number("radius", radius, positive=True))


def cartesian(x: ArrayLike, y: ArrayLike, periodic: tuple[bool, bool] = (False, False)) -> _Mesh:
    """A flat rectangle of shape (ny, nx), from its cell edges, rising or falling. `periodic` is for (x, y)."""
    flags = _checks.real_array("periodic", periodic)
    if flags.shape != (2,) or not ((flags == 0) | (flags == 1)).all():
        raise ValueError(f"periodic is {periodic!r}; it needs two booleans, for x and y")
    return _Cartesian(_checks.edges("x", x), _checks.edges("y", y), (bool(flags[0]), bool(flags[1])))


def lonlat(lon: ArrayLike, lat: ArrayLike, radius: float = 6371e3) -> _Mesh:
    """A mesh of shape (nlat, nlon), from its cell edges in degrees. It is periodic if `lon` spans 360°."""
    radius = _checks.number("radius", radius, positive=True)
    return _LonLat(_checks.edges("lon", lon), _checks.edges("lat", lat), radius)
