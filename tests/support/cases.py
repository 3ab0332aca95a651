"""Realistic problems, as reference systems: from the files in TAIPCG_DATA, or made here."""

import geology
import numpy as np
import reference
from geology import OCEAN_LEVELS, wet_above

import taipcg


def of_model(model):
    return reference.discretise(getattr(reference, model.mesh)(model.x, model.y), model.levels, **model.options)


def world_ocean(data):
    floor = np.fromfile(data / "mitgcm/global_4deg_bathymetry.bin", ">f4").reshape(40, 90)
    plane = reference.lonlat(np.linspace(0, 360, 91), np.linspace(-80, 80, 41))
    return reference.discretise(plane, OCEAN_LEVELS, active=wet_above(OCEAN_LEVELS, floor))


def slope(data):
    widths, floor = (np.fromfile(data / f"mitgcm/slope_{name}.bin", ">f8") for name in ("dx", "bathymetry"))
    levels = np.linspace(0, -200, 61)
    plane = reference.cartesian(np.append(0, np.cumsum(widths)), np.array([0.0, 200.0]))
    return reference.discretise(plane, levels, active=wet_above(levels, -np.abs(floor)))


def made_up_ocean(degrees=1, seed=0):
    return of_model(geology.sea(degrees, seed))


def spe10(data):
    rock = np.load(data / "spe10/model2.npz")
    plane = reference.cartesian(20.0 * np.arange(61), 10.0 * np.arange(221))
    boundary = {"south": taipcg.Dirichlet(1.0), "north": taipcg.Dirichlet(0.0)}
    return reference.discretise(plane, -2.0 * np.arange(86), kh=rock["kh"], kv=rock["kv"], boundary=boundary)


def blocks(shape, jump, fraction=0.5, inlet=1.0):
    """Blocks of two rocks at random, between two fixed pressures."""
    nz, ny, nx = shape
    k = np.where(np.random.default_rng(0).random(shape) < fraction, jump, 1.0)
    k = k[np.ix_(np.arange(nz) // 3, np.arange(ny) // 5, np.arange(nx) // 7)]
    plane = reference.cartesian(10.0 * np.arange(nx + 1), 10.0 * np.arange(ny + 1))
    boundary = {"west": taipcg.Dirichlet(inlet), "east": taipcg.Dirichlet(0.0)}
    return reference.discretise(plane, np.arange(nz + 1.0), kh=k, kv=k, boundary=boundary)
