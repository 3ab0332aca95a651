"""The discretisation written a second time, from the formulas in docs/method.md. It calls none of taipcg's code."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

import taipcg


@dataclass
class Plane:
    """A mesh. Per direction: the lengths of each cell's two edges, and the distances from its centre to them."""

    mesh: object
    areas: np.ndarray
    x: tuple
    y: tuple
    periodic: tuple = (False, False)
    rising: tuple = (True, True)
    radius: float | None = None


def cartesian(x, y, periodic=(False, False)):
    dx, dy = np.abs(np.diff(x))[None, :], np.abs(np.diff(y))[:, None]
    mesh, rising = taipcg.meshes.cartesian(x, y, periodic), (x[1] > x[0], y[1] > y[0])
    return Plane(mesh, dx * dy, (dy, dy, dx / 2, dx / 2), (dx, dx, dy / 2, dy / 2), periodic, rising)


def lonlat(lon, lat, radius=6371e3):
    phi = np.radians(lat)[:, None]
    dlon, dlat = np.abs(np.diff(np.radians(lon)))[None, :], np.abs(np.diff(phi, axis=0))
    parallels = radius * np.where(np.abs(lat)[:, None] == 90, 0, np.cos(phi)) * dlon
    half_x = radius * np.cos((phi[1:] + phi[:-1]) / 2) * dlon / 2
    return Plane(
        taipcg.meshes.lonlat(lon, lat, radius),
        radius**2 * np.abs(np.diff(np.sin(phi), axis=0)) * dlon,
        (radius * dlat, radius * dlat, half_x, half_x),
        (parallels[:-1], parallels[1:], radius * dlat / 2, radius * dlat / 2),
        (abs(lon[-1] - lon[0]) == 360, False),
        (lon[1] > lon[0], lat[1] > lat[0]),
        radius,
    )


def gnomonic(m, radius=1.0):
    def points(x, y):
        xyz = np.stack(np.broadcast_arrays(x[None, :], y[:, None], 1.0), axis=-1)
        return xyz / np.linalg.norm(xyz, axis=-1, keepdims=True)

    def arc(a, b):
        return 2 * radius * np.arcsin(np.linalg.norm(a - b, axis=-1) / 2)

    edges = np.linspace(-1, 1, m + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    corners, centres, crossings = points(edges, edges), points(middles, middles), points(edges, middles)
    corner_angles = np.arctan(np.outer(edges, edges) / np.sqrt(1 + edges[:, None] ** 2 + edges**2))
    lengths = arc(corners[1:], corners[:-1])
    x = lengths[:, :-1], lengths[:, 1:], arc(centres, crossings[:, :-1]), arc(centres, crossings[:, 1:])
    areas = radius**2 * np.diff(np.diff(corner_angles, axis=0), axis=1)
    return Plane(taipcg.meshes.gnomonic_panel(m, radius), areas, x, tuple(part.T for part in x), radius=radius)


class System:
    """Σ g (u − u_neighbour) + ground · u = volumes · f + source. Constrained cells get rows of the identity."""

    def __init__(self, operator, links, ground, source, volumes, active=None, fixed=None):
        self.operator, self.shape, self.volumes = operator, volumes.shape, volumes
        self.active = np.broadcast_to(True if active is None else active, self.shape).astype(bool)
        self.fixed = np.where(self.active, np.nan if fixed is None else fixed, np.nan)
        self.free = self.active & np.isnan(self.fixed)
        first, second, g = (np.concatenate([np.ravel(part) for part in parts]) for parts in zip(*links, strict=True))
        opened = self.active.ravel()[first] & self.active.ravel()[second] & (first != second)
        between = sp.csr_array((g[opened], (first[opened], second[opened])), shape=(volumes.size,) * 2)
        between, free = between + between.T, self.free.ravel()
        keep = sp.diags_array(free.astype(float))
        self.between = keep @ between @ keep
        self.between.eliminate_zeros()
        self.ground = np.where(free, ground.ravel() + between @ (1.0 - free), 1.0)
        self.matrix = sp.csr_array(sp.diags_array(self.ground + self.between.sum(axis=1)) - self.between)
        self.source = source + (between @ np.nan_to_num(self.fixed).ravel()).reshape(self.shape)

    @cached_property
    def bodies(self):
        """Each cell's connected body, and whether that floats."""
        body = connected_components(self.between, directed=False)[1]
        return body, np.bincount(body, self.ground)[body] == 0

    def rhs(self, f):
        return np.where(self.free, self.volumes * np.where(self.free, f, 0) + self.source, np.nan_to_num(self.fixed))

    def mean(self, integrals):
        """Per cell, the mean over its body if that floats, else zero."""
        body, floats = self.bodies
        means = np.bincount(body, integrals.ravel()) / np.bincount(body, self.volumes.ravel())
        return (means[body] * floats).reshape(self.shape)

    def balanced(self, f):
        return f - self.mean(self.rhs(f))

    def residual(self, u, f):
        """‖b − A u‖ / ‖b‖ over the free cells, from differences so that thin layers lose nothing."""
        b, u, links = self.rhs(f)[self.free], np.nan_to_num(u).ravel().astype(float), self.between.tocoo()
        product = self.ground * u + np.bincount(links.row, links.data * (u[links.row] - u[links.col]), u.size)
        return np.linalg.norm(b - product[self.free.ravel()]) / np.linalg.norm(b)

    def solve(self, f):
        body, floats = self.bodies
        pins, first = np.zeros(body.size), np.unique(body, return_index=True)[1]
        pins[first] = floats[first] * np.where(self.matrix.diagonal() > 0, self.matrix.diagonal(), 1)[first]
        pinned = sp.csc_array(self.matrix + sp.diags_array(pins))
        factors = splu(pinned, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        u = factors.solve(self.rhs(self.balanced(f)).ravel()).reshape(self.shape)
        return np.where(self.active, u - self.mean(u * self.volumes), np.nan)


def _series(first, second):
    total = first + second
    return np.divide(first * second, total, out=np.zeros_like(total), where=total > 0)


def discretise(plane, levels, **options):
    """The system of `taipcg.Operator(grid, **options)`."""
    levels, shape = np.asarray(levels, float), (len(levels) - 1, *plane.areas.shape)

    def field(value):
        value = np.asarray(value, float)
        return np.broadcast_to(np.nan_to_num(value[:, None, None] if value.ndim == 1 else value), shape)

    z = levels[:, None, None]
    dz = np.abs(np.diff(z, axis=0))
    r = np.ones_like(z) if plane.radius is None else (plane.radius + z) / plane.radius
    r_cubed = np.abs(np.diff((np.longdouble(plane.radius or 0) + z) ** 3, axis=0)).astype(float)
    volumes = plane.areas * (dz if plane.radius is None else r_cubed / (3 * plane.radius**2))
    kh = options.get("kh", 1.0)

    def lateral(geometry):
        return [(geometry[end] * dz / geometry[2 + end], geometry[end] * dz * (r[1:] + r[:-1]) / 2) for end in (0, 1)]

    caps = [(plane.areas * face**2 / (dz / 2), plane.areas * face**2) for face in (r[:-1], r[1:])]
    directions = [
        (0, options.get("kv", 1.0), caps, False, ("bottom", "top"), levels[1] > levels[0]),
        (1, options.get("ky", kh), lateral(plane.y), plane.periodic[1], ("south", "north"), plane.rising[1]),
        (2, options.get("kx", kh), lateral(plane.x), plane.periodic[0], ("west", "east"), plane.rising[0]),
    ]
    cells, links = np.arange(volumes.size).reshape(shape), []
    ground, source, boundary = field(options.get("c", 0.0)) * volumes, np.zeros(shape), options.get("boundary", {})
    for axis, k, ends, periodic, names, rising in directions:
        before, after = (field(k) * factor for factor, _ in ends)
        faces = cells, np.roll(cells, -1, axis), _series(after, np.roll(before, -1, axis))
        links.append([part if periodic else np.delete(part, -1, axis) for part in faces])
        for end, name, half_cell in zip((0, -1), names if rising else names[::-1], (before, after), strict=True):
            condition = None if periodic else boundary.get(name, boundary.get("sides") if axis else None)
            at = (slice(None),) * axis + (end,)
            area, g = np.broadcast_to(ends[end][1], shape)[at], half_cell[at]
            if isinstance(condition, taipcg.Neumann):
                source[at] += condition.flux * area
            elif condition is not None:
                g = _series(g, condition.coefficient * area) if isinstance(condition, taipcg.Robin) else g
                ground[at] += g
                source[at] += g * condition.value
    operator = taipcg.Operator(taipcg.Grid(plane.mesh, levels), **options)
    return System(operator, links, ground, source, volumes, options.get("active"), options.get("fixed"))


def on_graph(mesh, areas, edges, alphas, levels, radius=None, **options):
    """The system on any mesh whose inner `edges` lie halfway between centres. It has no boundary conditions."""
    z, nz = np.asarray(levels, float)[:, None], len(levels) - 1
    dz, r = np.abs(np.diff(z, axis=0)), 1 + z / (radius or np.inf)
    volumes = areas * dz * (r[1:] ** 2 + r[1:] * r[:-1] + r[:-1] ** 2) / 3
    kh, kv, c = (
        np.broadcast_to(options.get(name, default), (nz, *mesh.shape)).reshape(nz, -1)
        for name, default in (("kh", 1.0), ("kv", 1.0), ("c", 0.0))
    )
    cells, half = np.arange(volumes.size).reshape(nz, -1), 2 * kv * areas / dz
    links = [
        (*(cells[:, side] for side in edges.T), 2 * alphas * dz * _series(*(kh[:, side] for side in edges.T))),
        (cells[:-1], cells[1:], _series(half[:-1], half[1:]) * r[1:-1] ** 2),
    ]
    operator, volumes = taipcg.Operator(taipcg.Grid(mesh, levels), **options), volumes.reshape(nz, *mesh.shape)
    ground = c.reshape(volumes.shape) * volumes
    return System(operator, links, ground, 0 * volumes, volumes, options.get("active"), options.get("fixed"))


def unit_vectors(lon, lat):
    """From radians."""
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def spherical_polygons(corners, centres):
    """Areas, inner edges and α on the unit sphere, from each cell's list of corners, by Girard's theorem."""
    areas, owners, edges, alphas = [], {}, [], []
    for cell, ring in enumerate(corners):
        poles = np.cross(ring, np.roll(ring, -1, axis=0))
        poles /= np.linalg.norm(poles, axis=1, keepdims=True)
        areas.append(2 * np.pi - np.arccos(np.sum(poles * np.roll(poles, 1, axis=0), axis=1)).sum())
        for a, b in zip(ring, np.roll(ring, -1, axis=0), strict=True):
            other = owners.setdefault(tuple(np.round(a + b + 0.1234567, 5)), cell)
            if other != cell:
                edges.append((other, cell))
                alphas.append(np.arccos(a @ b) / np.arccos(centres[other] @ centres[cell]))
    return np.array(areas), np.array(edges), np.array(alphas)


def from_conductances(gx, gy, gz, diagonal=0.0, active=None, fixed=None):
    shape = (*gx.shape[:2], gx.shape[2] + 1)
    cells = np.arange(np.prod(shape)).reshape(shape)
    links = [(np.delete(cells, -1, axis), np.delete(cells, 0, axis), g) for axis, g in enumerate((gz, gy, gx))]
    operator = taipcg.Operator.from_conductances(gx, gy, gz, diagonal=diagonal, active=active, fixed=fixed)
    return System(operator, links, np.broadcast_to(diagonal, shape), np.zeros(shape), np.ones(shape), active, fixed)


def nwp(m, nz, omega2=None):
    dt = 600 * 256 / m
    omega2, lambda2 = omega2 or (550 * dt / 2 / 6371e3) ** 2, 1 / (1 + (0.018 * dt / 2) ** 2)
    z = 0.01 * (np.arange(nz + 1) / nz) ** 2
    low, high = 1 + z[:-1], 1 + z[1:]
    return discretise(gnomonic(m), z, kh=omega2 * (low**2 + low * high + high**2) / 3, kv=omega2 * lambda2, c=1.0)


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def assert_close(found, expected, tolerance):
    """Equal to `tolerance` times the largest expected value, and NaN in the same places."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.nanmax(np.abs(expected)))
