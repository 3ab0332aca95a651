"""The operator on the host, against the reference assembly."""

import numpy as np
import pytest
import reference
import strategies
from hypothesis import given, settings
from reference import assert_close, noise

import taipcg


def assert_same_matrix(found, expected):
    assert found.shape == expected.shape
    assert (abs(found - expected) - 1e-9 * abs(expected)).max() <= 0


def test_the_papers_matrix_is_the_reference_and_positive_definite():
    matrix = taipcg.problems.nwp(7, 9).to_scipy()
    assert matrix.format == "csr"
    assert_same_matrix(matrix, reference.nwp(7, 9).matrix)
    assert (matrix != matrix.T).nnz == 0
    assert np.linalg.eigvalsh(matrix.toarray()).min() > 0


def test_the_papers_parameters():
    given, default = taipcg.problems.nwp(256, 2, omega2=6.71e-4, lambda2=3.32e-2), taipcg.problems.nwp(256, 2)
    u = noise(given.grid.shape)
    assert_close(default.apply(u), given.apply(u), 2e-3)


@settings(max_examples=300)
@given(strategies.systems())
def test_matrix_product_and_rhs(system):
    operator, field = system.operator, np.where(system.active, noise(system.shape), np.nan)
    assert operator.grid.shape == system.shape
    np.testing.assert_allclose(operator.grid.volumes, system.volumes, rtol=1e-9)
    assert_same_matrix(operator.to_scipy(), system.matrix)
    assert_close(operator.apply(field).ravel(), system.matrix @ np.nan_to_num(field).ravel(), 1e-9)
    assert_close(operator.rhs(field), system.rhs(field), 1e-9)


@settings(max_examples=150)
@given(strategies.systems(mass=False))
def test_fluxes_balance_the_sources(system):
    f = system.balanced(noise(system.shape))
    flows = system.operator.fluxes(system.solve(f))
    outflow = np.diff(flows.x, axis=2) + np.diff(flows.y, axis=1) + np.diff(flows.z, axis=0)
    scale = max(np.abs(part).max() for part in (*flows, system.volumes))
    np.testing.assert_allclose(outflow[system.free], (f * system.volumes)[system.free], rtol=0, atol=1e-6 * scale)
    assert not outflow[~system.active].any()


def test_fluxes_of_a_linear_field():
    grid = taipcg.Grid(taipcg.meshes.cartesian([0, 1, 4, 6], [9, 7, 2]), [0, 2, 3])
    x, y, z = grid.centres
    flows = taipcg.Operator(grid, kx=2, ky=3, kv=5).fluxes(x + 10 * y + 100 * z)
    assert flows.x[1, 0] == pytest.approx([0, -4, -4, 0])
    assert flows.y[0, :, 1] == pytest.approx([0, 180, 0])  # y falls, so the next index lies downhill
    assert flows.z[:, 1, 2] == pytest.approx([0, -5000, 0])


def test_areas_add_up_on_the_sphere():
    globe = taipcg.meshes.lonlat(np.linspace(-180, 180, 13), np.linspace(90, -90, 8), radius=2.0)
    assert globe.areas.sum() == pytest.approx(16 * np.pi, rel=1e-14)
    assert taipcg.meshes.gnomonic_panel(33, 2.0).areas.sum() == pytest.approx(16 * np.pi / 6, rel=1e-14)


def test_centres_follow_the_users_order():
    lon, lat, z = taipcg.Grid(taipcg.meshes.lonlat([30, 20, 0], [0, 10]), [0, -2, -8]).centres
    assert (lon.tolist(), lat.tolist(), z.tolist()) == ([[[25, 10]]], [[[5]]], [[[-1]], [[-5]]])
    lon, lat, _ = taipcg.Grid(taipcg.meshes.gnomonic_panel(2), [0, 1]).centres
    assert (lon[0, 0, 1], lat[0, 1, 1]) == pytest.approx(np.degrees([np.arctan(0.5), np.arcsin(0.5 / 1.5**0.5)]))


def test_an_operator_keeps_its_own_copy_of_the_inputs():
    shape = (3, 4, 5)
    x, levels, k, value = np.arange(6.0), np.arange(4.0), np.exp(noise(shape)), noise(shape[1:])
    active, fixed = noise(shape, 1) > -1, np.where(noise(shape, 2) > 1, 2.0, np.nan)
    options = {"kh": k, "active": active, "fixed": fixed, "boundary": {"top": taipcg.Dirichlet(value)}}
    system = reference.discretise(reference.cartesian(x, np.arange(5.0)), levels, **options)
    for array in (x, levels, k, value, active, fixed):
        array[...] = 0
    assert_same_matrix(system.operator.to_scipy(), system.matrix)
    assert_close(system.operator.rhs(np.ones(shape)), system.rhs(np.ones(shape)), 1e-12)
