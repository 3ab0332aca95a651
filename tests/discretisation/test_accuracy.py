"""Known solutions."""

import numpy as np
import pytest
from reference import assert_close

import taipcg
from taipcg import Dirichlet, Neumann, Robin


def stretched(n, length=1.0):
    s = np.linspace(0, 1, n + 1)
    return length * (s + 0.4 * s * (1 - s))


def assert_second_order(problem, sizes=(16, 32)):
    """`problem(n)` returns an operator, a source and the exact solution."""
    errors = []
    for operator, f, exact in map(problem, sizes):
        error = taipcg.solve(operator, f, rtol=1e-10).u - exact
        errors.append(np.sqrt(np.average(error**2, weights=operator.grid.volumes)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.12)


def test_no_flux_walls_and_profiles_on_a_stretched_grid(arch):
    def problem(n):
        grid = taipcg.Grid(taipcg.meshes.cartesian(stretched(n), stretched(n, 2)), stretched(n))
        x, y, z = (np.pi * part for part in grid.centres)
        kh, kv, c = 1 + z, np.exp(z / np.pi), 2 + np.sin(z)
        u = np.cos(x) * np.cos(y / 2) * np.cos(z)
        f = (np.pi**2 * (1.25 * kh + kv) + c) * u + np.pi * kv * np.cos(x) * np.cos(y / 2) * np.sin(z)
        return taipcg.Operator(grid, kh=kh.ravel(), kv=kv.ravel(), c=c.ravel()), f, u

    assert_second_order(problem)


@pytest.mark.parametrize("kind", [Dirichlet, Neumann, Robin])
@pytest.mark.parametrize("step", [1, -1])
def test_each_kind_of_boundary_on_every_face(arch, kind, step):
    rates, k = np.array([0.7, -1.1, 1.3]), np.array([2.0, 3.0, 0.5])

    def exact(position):
        return np.exp(sum(rate * part for rate, part in zip(rates, position, strict=True)))

    def problem(n):
        edges = stretched(n)[::step]
        grid, boundary = taipcg.Grid(taipcg.meshes.cartesian(edges, edges), edges), {}
        for axis, names in enumerate([("west", "east"), ("south", "north"), ("bottom", "top")]):
            for end, name in enumerate(names):
                u = exact([end if other == axis else part for other, part in enumerate(grid.centres)]).squeeze()
                flux, coefficient = (2 * end - 1) * k[axis] * rates[axis] * u, 1 + u
                arguments = {Dirichlet: [u], Neumann: [flux], Robin: [coefficient, u + flux / coefficient]}
                boundary[name] = kind(*arguments[kind])
        operator = taipcg.Operator(grid, kx=k[0], ky=k[1], kv=k[2], c=1.0, boundary=boundary)
        return operator, (1 - k @ rates**2) * exact(grid.centres), exact(grid.centres)

    assert_second_order(problem)


def test_periodic_in_both_directions_at_odd_sizes(arch):
    def problem(n):
        mesh = taipcg.meshes.cartesian(*[np.linspace(0, 2 * np.pi, n + 1)] * 2, periodic=(True, True))
        grid = taipcg.Grid(mesh, [0, 1, 2])
        x, y, z = grid.centres
        u = np.sin(x + 1) * np.cos(2 * y + 2) + 0 * z
        return taipcg.Operator(grid), 5 * u, u

    assert_second_order(problem, (17, 34))


def test_a_spherical_shell_from_pole_to_pole(arch):
    def problem(n):
        mesh = taipcg.meshes.lonlat(np.linspace(0, 360, 2 * n + 1), np.linspace(-90, 90, n + 1), radius=2.0)
        grid = taipcg.Grid(mesh, stretched(n // 2))
        lon, lat, r = np.radians(grid.centres[0]), np.radians(grid.centres[1]), 2 + grid.centres[2]
        harmonic = np.cos(lat) ** 2 * np.cos(2 * lon) + np.sin(2 * lat) * np.sin(lon) + 3 * np.sin(lat) ** 2 - 1
        boundary = {"bottom": Neumann(-12 * harmonic[0]), "top": Robin(2.0, (27 + 27 / 2) * harmonic[0])}
        return taipcg.Operator(grid, boundary=boundary), -6 * r * harmonic, r**3 * harmonic

    assert_second_order(problem)


def test_the_sides_of_a_spherical_patch(arch):
    def problem(n):
        grid = taipcg.Grid(taipcg.meshes.lonlat(10 + stretched(n, 50), 20 + stretched(n, 40), 1.0), stretched(n))
        lon, lat, r = np.radians(grid.centres[0]), np.radians(grid.centres[1]), 1 + grid.centres[2]
        west, east, south, north = np.radians([10, 60, 20, 60])
        u = r * np.cos(lat) * np.cos(lon)  # a Cartesian coordinate, so harmonic
        boundary = {
            "west": Neumann(np.sin(west)),
            "east": Dirichlet((r * np.cos(lat) * np.cos(east))[:, :, 0]),
            "south": Neumann(np.sin(south) * np.cos(lon)[0]),
            "north": Robin(1.0, ((r * np.cos(north) - np.sin(north)) * np.cos(lon))[:, 0]),
            "bottom": Dirichlet((u / r)[0]),
            "top": Neumann((u / r)[0]),
        }
        return taipcg.Operator(grid, boundary=boundary), np.zeros(grid.shape), u

    assert_second_order(problem)


LAYERS, LEVELS = np.array([1, 1e6, 3, 1e-3, 40]), np.array([0, 1, 3, 3.5, 7, 8])


def flows(inlet, outlet):
    grid = taipcg.Grid(taipcg.meshes.cartesian(stretched(7, 10), stretched(5, 3)), LEVELS)
    operator = taipcg.Operator(grid, kh=LAYERS, kv=LAYERS, boundary={inlet: Dirichlet(1.0), outlet: Dirichlet(0.0)})
    return operator.fluxes(taipcg.solve(operator, np.zeros(grid.shape), rtol=1e-14).u)


def test_layers_in_series(arch):
    assert flows("bottom", "top").z.sum(axis=(1, 2)) == pytest.approx(30 / np.sum(np.diff(LEVELS) / LAYERS), rel=1e-5)


def test_layers_in_parallel(arch):
    by_layer = flows("west", "east").x.sum(axis=1) / (LAYERS * np.diff(LEVELS))[:, None]
    assert_close(by_layer, np.full(by_layer.shape, 3 / 10), 1e-7)
