"""Realistic problems, as reference systems: from the files in TAIPCG_DATA, or made here."""

import numpy as np
import reference
from scipy.ndimage import gaussian_filter

import taipcg

OCEAN_LEVELS = -np.cumsum([0.0, 50, 70, 100, 140, 190, 240, 290, 340, 390, 440, 490, 540, 590, 640, 690])


def _wet(levels, floor):
    return (levels[1:] + levels[:-1])[:, None, None] / 2 > floor


def world_ocean(data):
    floor = np.fromfile(data / "mitgcm/global_4deg_bathymetry.bin", ">f4").reshape(40, 90)
    plane = reference.lonlat(np.linspace(0, 360, 91), np.linspace(-80, 80, 41))
    return reference.discretise(plane, OCEAN_LEVELS, active=_wet(OCEAN_LEVELS, floor))


def slope(data):
    widths, floor = (np.fromfile(data / f"mitgcm/slope_{name}.bin", ">f8") for name in ("dx", "bathymetry"))
    levels = np.linspace(0, -200, 61)
    plane = reference.cartesian(np.append(0, np.cumsum(widths)), np.array([0.0, 200.0]))
    return reference.discretise(plane, levels, active=_wet(levels, -np.abs(floor)))


def made_up_ocean(degrees=1, seed=0):
    """Random continents with ragged coasts, lakes and straits, and open water at the north pole."""
    rng, shape = np.random.default_rng(seed), (180 // degrees, 360 // degrees)
    height = np.zeros(shape)
    for width, weight in ((14, 1.0), (4, 0.5), (1.2, 0.2)):
        bumps = gaussian_filter(rng.standard_normal(shape), width / degrees, mode=("reflect", "wrap"))
        height += weight * bumps / bumps.std()
    lat = np.linspace(-90, 90, shape[0] + 1)
    height -= np.quantile(height, 0.65) + 4 * np.clip((lat[1:, None] - 75) / 15, 0, 1)
    plane = reference.lonlat(np.linspace(0, 360, shape[1] + 1), lat)
    return reference.discretise(plane, OCEAN_LEVELS, active=_wet(OCEAN_LEVELS, 3000 * height))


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
