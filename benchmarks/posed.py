"""The problems that the benchmarks solve."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import geology
import numpy as np
from harness import Missing, data_file, noise
from scipy.sparse.csgraph import connected_components

import taipcg

OCEANS = "mpas", "ocean", "mpas-lid", "ocean-lid"
TITLES = {
    "nwp": "the paper's weather model",
    "spe10": "SPE10 reservoir",
    "mpas": "MPAS oQU120, free surface",
    "ocean": "1° ocean, free surface",
    "mpas-lid": "MPAS oQU120, rigid lid",
    "ocean-lid": "1° ocean, rigid lid",
    "lognormal": "lognormal layers",
    "alternating": "the strong direction alternates",
    "lenses": "sand lenses in clay",
    "faults": "layers with their own faults",
    "dipping": "dipping faults",
    "outlines": "layers with their own outline",
    "pores": "pores",
    "telescoped": "telescoped grid",
    "globe": "rough globe",
}


class Posed(NamedTuple):
    make_operator: Callable[[], taipcg.Operator]
    f: np.ndarray
    active: np.ndarray | None
    rtol: float


def spe10(copies=(1, 1)):
    """Mirrored to so many copies along y and x, with u = 1 on the south face and 0 on the north."""
    padding = (0, 0), (0, 220 * (copies[0] - 1)), (0, 60 * (copies[1] - 1))
    rock = {name: np.pad(k, padding, "symmetric") for name, k in np.load(data_file("spe10/model2.npz")).items()}
    nz, ny, nx = rock["kh"].shape
    boundary = {"south": taipcg.Dirichlet(1), "north": taipcg.Dirichlet(0)}
    edges = 20 * np.arange(nx + 1), 10 * np.arange(ny + 1), -2 * np.arange(nz + 1)
    return Posed(
        geology.Model("cartesian", *edges, rock | {"boundary": boundary}).operator, np.zeros((nz, ny, nx)), None, 1e-8
    )


def _mpas_ocean():
    """The grid of the MPAS oQU120 ocean, and its wet cells."""
    path = data_file("meshes/oQU120.subset.nc")
    try:
        from netCDF4 import Dataset
    except ImportError:
        raise Missing("needs `pip install netCDF4`") from None
    with Dataset(path) as file:
        depths, layers = file["refBottomDepth"][:].data, file["maxLevelCell"][:].data
    return taipcg.Grid(taipcg.meshes.read(path), -np.append(0, depths)), np.arange(len(depths))[:, None] < layers


def _balanced(f, operator):
    """With a mean of zero in each body of water."""
    body, volumes = connected_components(operator.to_scipy(), directed=False)[1], operator.grid.volumes.ravel()
    return f - (np.bincount(body, volumes * f.ravel()) / np.bincount(body, volumes))[body].reshape(f.shape)


def _ocean(name):
    if name.startswith("mpas"):
        grid, wet = _mpas_ocean()
    else:
        sea = geology.sea()
        grid, wet = sea.grid(), sea.options["active"]
    has_lid, f = name.endswith("lid"), noise(grid.shape)
    make = functools.partial(taipcg.Operator, grid, active=wet, boundary=None if has_lid else geology.FREE_SURFACE)
    return Posed(make, _balanced(f, make()) if has_lid else f, wet, 1e-6)


def pose(name, size):
    """`size` is the columns along a side, of the weather model and the made-up rock."""
    if name == "nwp":
        return Posed(lambda: taipcg.problems.nwp(size), noise((128, size, size)), None, 1e-5)
    if name == "spe10":
        return spe10()
    if name in OCEANS:
        return _ocean(name)
    model = geology.rock(name, size)
    grid = model.grid()
    return Posed(model.operator, noise(grid.shape) / grid.volumes, model.options.get("active"), 1e-8)
