"""Inactive cells, fixed cells and singular systems."""

import numpy as np
import pytest
import reference
from reference import assert_close, noise

import taipcg

PLANE, LEVELS = reference.cartesian(np.arange(13.0) ** 1.3, np.arange(10.0)), -(np.arange(5.0) ** 2)
SHAPE = (4, 9, 12)


@pytest.fixture(scope="module")
def lakes():
    wet = np.zeros(SHAPE, bool)
    wet[:, :5, :7] = True  # a sea, open to the west
    wet[:2, 6:, 1:6] = wet[3, 6:, 1:6] = True  # a lake, and another beneath it
    wet[:3, 1, 9] = wet[1, 7, 9] = True  # a sealed column and an isolated cell
    return reference.discretise(PLANE, LEVELS, active=wet, boundary={"west": taipcg.Dirichlet(2.0)})


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("preconditioner", ["multigrid", "line", "line-ssor"])
def test_each_sealed_body_has_zero_mean(arch, lakes, preconditioner, dtype):
    f = lakes.balanced(noise(SHAPE))
    f[1, 7, 9] = 0
    result = taipcg.solve(lakes.operator, f, preconditioner=preconditioner, dtype=dtype)
    assert result.imbalance < 1e-6
    assert_close(result.u, lakes.solve(f), 1e-6 if dtype == "float64" else 2e-3)
    assert result.u[1, 7, 9] == 0


@pytest.mark.parametrize("mean", [0.01, 1e6])
def test_an_unbalanced_source_is_reported_and_its_mean_removed(arch, mean):
    system = reference.discretise(PLANE, LEVELS)
    f = system.balanced(noise(SHAPE)) + mean
    with pytest.warns(RuntimeWarning, match="does not sum to zero") as caught:
        result = taipcg.solve(system.operator, f, rtol=0)
    assert caught[0].filename == __file__
    assert result.imbalance == pytest.approx(system.rhs(f).sum() / np.abs(system.rhs(f)).sum())
    assert result.iterations < 40
    assert_close(result.u, system.solve(f - mean), 1e-8)


def test_a_source_that_is_all_mean_gives_zero(arch):
    with pytest.warns(RuntimeWarning, match="does not sum to zero"):
        result = taipcg.solve(reference.discretise(PLANE, LEVELS).operator, np.full(SHAPE, 3.0))
    assert (result.converged, result.imbalance, np.abs(result.u).max()) == (True, pytest.approx(1), 0)


def test_a_guess_does_not_move_the_mean(arch):
    system = reference.discretise(PLANE, LEVELS)
    f = system.balanced(noise(SHAPE))
    result = taipcg.solve(system.operator, f, x0=system.solve(f) + 5)
    assert result.iterations == 0
    assert_close(result.u, system.solve(f), 1e-10)


@pytest.mark.parametrize("rubbish", [np.nan, np.inf, -1e300, "masked"])
def test_what_lies_in_inactive_cells_has_no_effect(arch, rubbish):
    wet = noise(SHAPE, 5) > -0.8

    def solve(spoil, active):
        kh, kv, c, f, x0 = (spoil(np.exp(noise(SHAPE, seed)), wet) for seed in range(5))
        boundary = {"top": taipcg.Robin(spoil(np.ones(SHAPE[1:]), wet[0]), spoil(noise(SHAPE[1:]), wet[0]))}
        fixed = spoil(np.where(noise(SHAPE, 6) > 1.5, 1.0, np.nan), wet)
        grid = taipcg.Grid(PLANE.mesh, LEVELS)
        operator = taipcg.Operator(grid, kh=kh, kv=kv, c=c, active=active, fixed=fixed, boundary=boundary)
        return taipcg.solve(operator, f, x0=x0).u

    clean = solve(lambda values, _: values, wet)
    np.testing.assert_array_equal(np.isnan(clean), ~wet)
    if rubbish == "masked":
        assert_close(solve(lambda values, kept: np.ma.array(values, mask=~kept), None), clean, 1e-12)
    else:
        assert_close(solve(lambda values, kept: np.where(kept, values, rubbish), wet), clean, 1e-12)


def test_a_masked_out_array_hides_only_the_inactive_cells(arch, lakes):
    f = np.ma.array(lakes.balanced(noise(SHAPE)) * (np.arange(12) != 9), mask=~lakes.active)
    out = np.ma.masked_all(SHAPE)
    taipcg.solve(lakes.operator, f, out=out)
    np.testing.assert_array_equal(out.mask, ~lakes.active)
    assert_close(out.filled(np.nan), lakes.solve(f.filled(0)), 1e-6)


def test_every_cell_may_be_fixed(arch):
    operator = taipcg.Operator(taipcg.Grid(PLANE.mesh, LEVELS), fixed=noise(SHAPE))
    np.testing.assert_array_equal(taipcg.solve(operator, np.ones(SHAPE)).u, noise(SHAPE))


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 1, 1), (1, 4, 1), (3, 4, 5)])
def test_from_conductances(arch, shape):
    faces = [np.exp(noise(np.subtract(shape, step), n)) for n, step in enumerate(np.eye(3, dtype=int)[::-1])]
    fixed = np.where(noise(shape, 4) > 1, 2.0, np.nan)
    system = reference.from_conductances(*faces, diagonal=0.1, active=noise(shape) > -1, fixed=fixed)
    assert_close(taipcg.solve(system.operator, noise(shape), rtol=1e-12).u, system.solve(noise(shape)), 1e-9)
