"""Horizontal meshes. Each has a `shape`, cell `areas` of that shape, and a `radius`, which is None if it is flat."""

from numpy.typing import ArrayLike

from . import _checks
from ._geometry.cartesian import Cartesian as _Cartesian
from ._geometry.gnomonic import GnomonicPanel as _GnomonicPanel
from ._geometry.mesh import Mesh as _Mesh

__all__ = ["cartesian", "gnomonic_panel"]


def gnomonic_panel(m: int, radius: float = 1.0) -> _Mesh:
    """One sixth of a sphere, of shape (m, m), centred on longitude and latitude zero."""
    return _GnomonicPanel(_checks.count("m", m), _checks.number("radius", radius, positive=True))


def cartesian(x: ArrayLike, y: ArrayLike) -> _Mesh:
    """A flat rectangle of shape (ny, nx), from its nx + 1 and ny + 1 cell edges, rising or falling."""
    return _Cartesian(_checks.edges("x", x), _checks.edges("y", y))
