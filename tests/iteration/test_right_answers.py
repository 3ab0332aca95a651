"""A solve that has converged has a right u, where the residual alone would not say so."""

import aquifers
import numpy as np
import pytest
import reference
from aquifers import direct, in_series, patches
from reference import noise

import taipcg

from_conductances = taipcg.Operator.from_conductances


def assert_right(result, heads, share=1e-6):
    error = np.abs(result.u - heads).max()
    assert result.converged
    assert error <= share * np.ptp(heads)
    assert error <= 10 * result.error


@pytest.mark.parametrize("datum", [0.0, 1000.0])
def test_time_steps_pump_all_the_water(cpu, datum):
    edges, storage, step = 100.0 * np.arange(202), 0.01, 1 / 24
    grid = taipcg.Grid(taipcg.meshes.cartesian(edges, edges), [0, 20])
    solver, well = taipcg.Solver(taipcg.Operator(grid, c=storage / step)), np.zeros(grid.shape)
    well[0, 100, 100], head = -80 / 2e5, np.full(grid.shape, datum)
    for _ in range(24):
        head = solver.solve(well + storage / step * head, x0=head).u
    assert ((datum - head) * storage * 2e5).sum() == pytest.approx(80, rel=1e-3)


def river(conductance, datum=100.0):
    faces = np.full((3, 32, 31), 200.0), np.full((3, 31, 32), 200.0), np.full((2, 32, 32), 50.0)
    diagonal, b = np.zeros((2, 3, 32, 32))
    diagonal[0, :, 10], b[0], b[2, 20, 22] = conductance, 10.0, -2000.0
    return faces, diagonal, b + datum * diagonal


@pytest.mark.core
@pytest.mark.parametrize("conductance", [1e8, 1e10, 1e20, 1e40])
def test_a_stiff_river(arch, conductance):
    faces, diagonal, b = river(conductance)
    assert_right(taipcg.solve(from_conductances(*faces, diagonal=diagonal), b), direct(faces, diagonal, b))


def lenses(shale):
    k = np.where(patches((5, 32, 32), (0.7, 2, 2), np.random.default_rng(0)) > 0.6, 1.0, shale)
    diagonal, b = np.zeros((2, *k.shape))
    diagonal[:, :, [0, -1]] = 4 * k[:, :, [0, -1]]
    b[:, :, 0], b[:, :, -1] = 2 * diagonal[:, :, 0], diagonal[:, :, -1]
    faces = in_series(k, 2, 125)
    return from_conductances(*faces, diagonal=diagonal), b, direct(faces, diagonal, b)


@pytest.mark.parametrize(("shale", "dtype", "share"), [(1e-10, "float64", 1e-6), (1e-7, "float32", 1e-5)])
def test_sand_lenses_in_shale(cpu, shale, dtype, share):
    operator, b, heads = lenses(shale)
    assert_right(taipcg.solve(operator, b, dtype=dtype), heads, share)


@pytest.mark.parametrize("preconditioner", ["line", "line-ssor", "none"])
def test_a_weak_preconditioner_on_a_plateau_knows_its_error(cpu, preconditioner):
    operator, b, heads = lenses(1e-10)
    result = taipcg.solve(operator, b, preconditioner=preconditioner, rtol=1e-6, maxiter=150, check=False)
    error = np.abs(result.u - heads).max()
    assert (result.status, error > 0.1) == ("maxiter", True)
    assert error / 3 < result.error < 10 * error


@pytest.mark.parametrize("tie", [1e20, 1e30, 1e60])
def test_layers_of_no_thickness(cpu, tie):
    rng, shape = np.random.default_rng(0), (7, 24, 24)
    thickness = np.maximum(10 * (patches(shape, (0, 3, 3), rng) + 0.3), 0)
    thickness[[0, -1]] += 5
    k = np.where(np.arange(7) % 2, 1e-3, 20.0)[:, None, None] * np.exp(patches(shape, (0, 3, 3), rng))
    with np.errstate(divide="ignore"):
        (gx, gy, _), resistance = in_series(k * thickness, 1, 1), thickness / k / 2e3
        gz = 1 / (resistance[1:] + resistance[:-1])
    b, fixed = np.zeros(shape), np.full(shape, np.nan)
    b[0], b[-1, 12, 12], fixed[0, :, 0] = 10, -2000, 10
    held = 1e20 * np.isfinite(fixed)
    result = taipcg.solve(from_conductances(gx, gy, np.minimum(gz, tie), fixed=fixed), b)
    heads = direct((gx, gy, np.minimum(gz, 1e13)), held, b + 10 * held)
    assert np.abs(result.u - heads).max() <= 2e-6 * np.ptp(heads)


@pytest.mark.parametrize("thinness", [1, 1e6])
def test_row_sums_of_rounding_noise_anchor_nothing(cpu, thinness):
    g = np.random.default_rng(0).random((4, 20, 30)) + 0.1
    faces = g[:, :, 1:], g[:, 1:], thinness * g[1:]
    row_sums = np.maximum(from_conductances(*faces).to_scipy().sum(axis=1), 0).reshape(g.shape)
    assert row_sums.any()
    with pytest.warns(RuntimeWarning, match="does not sum to zero"):
        result = taipcg.solve(from_conductances(*faces, diagonal=row_sums), g)
    assert_right(result, direct(faces, 0 * g, g))


@pytest.mark.parametrize(("diagonal", "vertical"), [(1e-12, 1.0), (1e-6, 1e12), (1.0, 1e30)])
def test_a_small_diagonal_that_is_meant_does_anchor(cpu, diagonal, vertical):
    faces = np.ones((2, 6, 6)), np.ones((2, 5, 7)), np.full((1, 6, 7), vertical)
    for pattern in (np.ones((2, 6, 7)), 1.0 + (noise((2, 6, 7)) > 0)):
        u = taipcg.solve(from_conductances(*faces, diagonal=diagonal * pattern), pattern).u
        np.testing.assert_allclose(u, 1 / diagonal, rtol=1e-10)


@pytest.mark.parametrize("block", [1e-8, 1e6])
def test_a_sealed_box_in_float32(cpu, block):
    k, b = np.ones((4, 10, 10)), np.zeros((4, 10, 10))
    k[1:, 4:7, 4:7], b[0, 0, 0], b[-1, -1, -1] = block, 1, -1
    faces = in_series(k, 1, 1e4)
    assert_right(taipcg.solve(from_conductances(*faces), b, dtype="float32"), direct(faces, 0 * k, b), 1e-5)


@pytest.mark.parametrize(
    ("options", "count"), [({}, 60), ({"preconditioner": "line"}, 8), ({"dtype": "float32"}, 15)], ids=str
)
def test_random_aquifers(cpu, options, count):
    for seed in range(count):
        aquifer = aquifers.draw(20_000 + seed)
        result = taipcg.solve(aquifer.operator(), aquifer.b, x0=aquifer.guess, **options)
        held = 64 * np.finfo(result.u.dtype).eps * np.abs(aquifer.heads).max()
        assert_right(result, aquifer.heads, max(2e-6, held / np.ptp(aquifer.heads)))


def test_a_datum_changes_neither_the_answer_nor_much_the_work(cpu):
    faces, diagonal, _ = river(200.0)
    solver = taipcg.Solver(from_conductances(*faces, diagonal=diagonal))
    low, high = (solver.solve(river(200.0, datum)[2]) for datum in (0.0, 1e5))
    assert np.abs(high.u - 1e5 - low.u).max() <= 1e-6 * np.ptp(low.u)
    assert high.iterations <= 1.5 * low.iterations


def test_each_tolerance_has_its_meaning(cpu):
    faces, diagonal, b = river(1e10)
    solver, heads = taipcg.Solver(from_conductances(*faces, diagonal=diagonal)), direct(faces, diagonal, b)
    loose, guarded = solver.solve(b, atol=1e-6 * np.linalg.norm(b)), solver.solve(b, rtol=1e-6)
    default, tight, beyond = solver.solve(b), solver.solve(b, utol=1e-9), solver.solve(b, utol=1e-30)
    assert loose.iterations < guarded.iterations < default.iterations < tight.iterations < beyond.iterations
    assert np.abs(loose.u - heads).max() / 10 < loose.error > 0.01
    assert_right(guarded, heads, 1e-3)
    assert (tight.status, beyond.status) == ("converged", "roundoff")
    assert np.abs(tight.u - heads).max() <= tight.error <= 1e-9
    assert np.abs(beyond.u - heads).max() <= 1e-12
    assert f"error {tight.error:.1e}" in repr(tight)


def test_a_constant_solution_needs_no_more_iterations_than_were_allowed_for_the_residual(cpu):
    operator = taipcg.problems.nwp(12, 8)
    solver, f = taipcg.Solver(operator, preconditioner="line"), np.ones(operator.grid.shape)
    enough = int(np.argmax(solver.solve(f).history < 9e-9))
    assert np.abs(solver.solve(f, maxiter=enough).u - 1).max() < 1e-6


def test_a_failure_names_its_cause_and_its_place(cpu):
    faces, diagonal, b = river(200.0)
    faces[0][1, 7, 20] = 1e24
    diagonal[1, 7, 20] = 1e-6
    solver = taipcg.Solver(from_conductances(*faces, diagonal=diagonal), dtype="float32", preconditioner="none")
    with pytest.raises(taipcg.ConvergenceError, match=r"estimated error of .*, largest at index \(\d+, \d+, \d+\)"):
        solver.solve(b, maxiter=20)


def test_a_guess_with_nan_in_a_cell_that_has_become_wet(cpu):
    plane, shape = reference.cartesian(np.arange(9.0), np.arange(9.0)), (2, 8, 8)
    before, after = (reference.discretise(plane, [0, 1, 2], c=1.0, active=noise(shape) > dry) for dry in (0, -1))
    solver = taipcg.Solver(before.operator)
    x0 = solver.solve(np.ones(shape)).u
    solver.update(after.operator)
    with pytest.raises(ValueError, match=r"x0 is NaN at index .*just become active.*np.nan_to_num\(x0, nan="):
        solver.solve(np.ones(shape), x0=x0)
    u = solver.solve(noise(shape, 1), x0=np.nan_to_num(x0, nan=np.nanmean(x0))).u
    reference.assert_close(u, after.solve(noise(shape, 1)), 1e-6)
