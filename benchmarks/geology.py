"""Made-up rock and sea floors, each of a kind that is hard for multigrid. The tests use them too."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

import taipcg

WEST = {"west": taipcg.Dirichlet(0.0)}
OCEAN_LEVELS = -np.cumsum([0.0, 50, 70, 100, 140, 190, 240, 290, 340, 390, 440, 490, 540, 590, 640, 690])
FREE_SURFACE = {"top": taipcg.Robin(1 / (9.81 * 1800.0**2), 0.0)}  # for a time step of half an hour
KINDS = "lognormal", "alternating", "lenses", "faults", "dipping", "outlines", "pores", "telescoped", "globe"


class Model(NamedTuple):
    mesh: str  # the name of a function in taipcg.meshes
    x: np.ndarray
    y: np.ndarray
    levels: np.ndarray
    options: dict  # of the operator

    def grid(self):
        return taipcg.Grid(getattr(taipcg.meshes, self.mesh)(self.x, self.y), self.levels)

    def operator(self):
        return taipcg.Operator(self.grid(), **self.options)


def _models(n, seed):
    rng, shape = np.random.default_rng(seed), (12, n, n)
    layer, j, i = np.ogrid[:12, :n, :n]
    edges, levels, odd = 100.0 * np.arange(n + 1), -5.0 * np.arange(13), layer % 2 == 1

    def box(edges=edges, levels=levels, **options):
        return Model("cartesian", edges, edges, levels, options | {"boundary": WEST})

    def patches(width, shape=shape):
        field = gaussian_filter(rng.standard_normal(shape), (0, width, width))
        return field / field.std()

    k = np.exp(2 * patches(2))
    yield box(kh=k, kv=k / 100)

    kx, ky = (np.where(odd, *pair) * np.ones(shape) for pair in ((100.0, 1.0), (1.0, 100.0)))
    yield box(kx=kx, ky=ky, kv=1e-4)

    k = np.where(patches(3) > 0.3, 1e2, 1e-4)
    yield box(kh=k, kv=np.where(odd, 1e-5, k / 10))

    k = np.ones(shape)
    for one in k:
        one[rng.integers(2, n - 2, 2)] = one[:, rng.integers(2, n - 2, 2)] = 1e-6
    yield box(kh=k, kv=1e-7)

    k = np.ones(shape)
    for angle, x, y in rng.uniform((0, 0, 0), (np.pi, n, n), (12, 3)):
        k[np.abs(np.cos(angle) * (i - x) + np.sin(angle) * (j - y) + 3 * layer) < 2] = 1e-6
    yield box(kh=k, kv=k / 4000)

    yield box(kv=1e-6, c=1e-14, active=patches(2) > -0.3)

    yield box(levels=20 * levels, c=1e-12, active=rng.random(shape) < 0.4)

    widths = 1.15 ** np.minimum(np.abs(np.arange(n) - n / 2), 45)
    k = np.exp(2 * patches(2))
    yield box(np.append(0, widths.cumsum()), kh=k, kv=k / 100)

    k = np.exp(2 * patches(2, (12, n // 2, 2 * n)))
    options = {"kh": k, "kv": k * 1e-8, "boundary": {"top": taipcg.Robin(1e-12, 0.0)}}
    yield Model("lonlat", np.linspace(0, 360, 2 * n + 1), np.linspace(-90, 90, n // 2 + 1), 10 * levels, options)


def rock(kind, n, seed=0):
    """About 12 × n × n cells of one of the `KINDS`.

    They are: lognormal layers; layers whose strong direction alternates; sand lenses in clay; layers with their own
    faults; dipping faults; layers with their own outline; pores; a telescoped grid; and a rough globe.
    """
    return next(model for name, model in zip(KINDS, _models(n, seed), strict=True) if name == kind)


def wet_above(levels, floor):
    return (levels[1:] + levels[:-1])[:, None, None] / 2 > floor


def sea(degrees=1, seed=0):
    """Random continents with ragged coasts, lakes and straits, and open water at the north pole."""
    rng, shape = np.random.default_rng(seed), (180 // degrees, 360 // degrees)
    height = np.zeros(shape)
    for width, weight in ((14, 1.0), (4, 0.5), (1.2, 0.2)):
        bumps = gaussian_filter(rng.standard_normal(shape), width / degrees, mode=("reflect", "wrap"))
        height += weight * bumps / bumps.std()
    lon, lat = np.linspace(0, 360, shape[1] + 1), np.linspace(-90, 90, shape[0] + 1)
    height -= np.quantile(height, 0.65) + 4 * np.clip((lat[1:, None] - 75) / 15, 0, 1)
    return Model("lonlat", lon, lat, OCEAN_LEVELS, {"active": wet_above(OCEAN_LEVELS, 3000 * height)})
