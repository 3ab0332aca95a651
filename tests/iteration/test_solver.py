"""What a solve promises, whatever the problem."""

import gc
import pickle

import numpy as np
import pytest
import reference
import scipy.sparse.linalg
from reference import assert_close, noise

import taipcg
from taipcg._device import arrays
from taipcg._device.backend import ti

DTYPES = ["float64", "float32"]


@pytest.fixture(scope="module")
def system():
    return reference.nwp(12, 16)


@pytest.fixture(scope="module")
def f(system):
    return noise(system.shape)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("preconditioner", ["multigrid", "line", "line-ssor"])
def test_the_three_implementations_agree(arch, system, f, preconditioner, dtype):
    options, rtol = {"preconditioner": preconditioner, "dtype": dtype}, 1e-8 if dtype == "float64" else 1e-4
    results = [
        taipcg.solve(system.operator, f, algorithm=a, rtol=rtol, **options) for a in ("fused", "standard", "csr")
    ]
    assert np.ptp([result.iterations for result in results]) <= 1
    for result in results:
        assert (result.status, result.u.dtype) == ("converged", dtype)
        assert system.residual(result.u, f) <= rtol
        assert result.residual == pytest.approx(system.residual(result.u, f), rel=0.05)
        assert (len(result.history), result.history[0], result.history[-1]) == (
            result.iterations + 1,
            1,
            result.residual,
        )


@pytest.mark.parametrize("algorithm", ["fused", "standard", "csr"])
@pytest.mark.parametrize("preconditioner", ["none", "line", "line-ssor"])
def test_iterates_are_those_of_scipys_cg(arch, preconditioner, algorithm):
    system = reference.discretise(reference.gnomonic(6), [0, 0.1, 0.3, 0.7], c=2.0)
    matrix, f = system.matrix.toarray(), noise(system.shape)
    _, j, i = np.indices(system.shape).reshape(3, -1)
    lines, black = matrix * ((j[:, None] == j) & (i[:, None] == i)), (i + j) % 2 == 1
    lower = lines + (matrix - lines) * black[:, None]
    approximation = {"none": np.eye(f.size), "line": lines, "line-ssor": lower @ np.linalg.solve(lines, lower.T)}
    inverse = np.linalg.inv(approximation[preconditioner])
    expected, _ = scipy.sparse.linalg.cg(matrix, system.rhs(f).ravel(), M=inverse, maxiter=4, rtol=0)
    result = taipcg.solve(
        system.operator, f, preconditioner=preconditioner, algorithm=algorithm, maxiter=4, check=False
    )
    assert_close(result.u.ravel(), expected, 1e-10)


@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (9, 1, 1), (1, 1, 67), (2, 131, 1), (1, 37, 41), (32, 17, 64), (300, 3, 5)]
)
@pytest.mark.parametrize("periodic", [False, True])
def test_any_size(arch, shape, periodic):
    z, y, x = (np.arange(n + 1.0) for n in shape)
    system = reference.discretise(reference.cartesian(x, y, (periodic, periodic)), z / 10, c=0.01)
    assert system.residual(taipcg.solve(system.operator, noise(shape)).u, noise(shape)) <= 1e-8


def test_a_zero_source_takes_no_iteration(arch, system, f):
    for guess in (None, f):
        result = taipcg.solve(system.operator, np.zeros(system.shape), x0=guess)
        assert (result.converged, result.iterations, result.residual, result.u.any()) == (True, 0, 0, False)


@pytest.mark.parametrize(
    ("dtype", "powers"), [("float64", (-305, -160, -30, 30, 160, 307)), ("float32", (-35, -20, 20, 37))]
)
def test_the_answer_scales_over_the_whole_range(arch, system, f, dtype, powers):
    solver = taipcg.Solver(system.operator, dtype=dtype)
    unit = solver.solve(f, rtol=1e-4)
    for power in powers:
        scaled = solver.solve((f * 10.0**power).astype(dtype), rtol=1e-4)
        assert scaled.iterations == unit.iterations
        assert_close(scaled.u.astype(float) / 10.0**power, unit.u, 1e-5)


@pytest.mark.parametrize("length", [1e-12, 1e12])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.core
def test_units_do_not_matter(arch, dtype, length):
    def solve(length):
        edges = length * np.arange(9.0)
        grid = taipcg.Grid(taipcg.meshes.cartesian(edges, edges), edges[:5] / 10)
        return taipcg.solve(taipcg.Operator(grid, kh=length**2, kv=length**2, c=0.1), noise(grid.shape), dtype=dtype).u

    assert_close(solve(length), solve(1.0), 1e-4)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("preconditioner", ["multigrid", "line"])
@pytest.mark.parametrize("source", ["noise", "smooth"])
def test_a_warm_start_from_the_solution_takes_no_iteration(cpu, dtype, preconditioner, source):
    operator = taipcg.problems.nwp(32, 128)
    lon, lat, z = operator.grid.centres
    f = noise(operator.grid.shape) if source == "noise" else np.cos(lon / 20) * np.sin(lat / 9) * (1 + 50 * z)
    solver = taipcg.Solver(operator, dtype=dtype, preconditioner=preconditioner)
    cold = solver.solve(f)
    warm = solver.solve(f, x0=cold.u)
    assert (warm.converged, warm.iterations) == (True, 0)
    np.testing.assert_array_equal(warm.u, cold.u)


@pytest.mark.parametrize("size", [1e-3, 1e6, 1e300])
def test_a_poor_guess_does_no_harm(arch, system, f, size):
    assert system.residual(taipcg.solve(system.operator, f, x0=size * noise(system.shape, 1)).u, f) <= 1e-8


def test_roundoff_is_as_good_as_the_rounded_exact_solution(arch):
    system = reference.nwp(12, 128)
    lon, lat, z = system.operator.grid.centres
    f = np.cos(lon / 20) * np.cos(lat / 9) * (1 + 50 * z)
    exact = system.solve(f)
    solver = taipcg.Solver(system.operator, dtype="float32")
    # The second guess is smoothly wrong, by less than the residual can show.
    for guess in (None, exact * (1 + 1e-4)):
        result = solver.solve(f, x0=guess, rtol=1e-7)
        assert (result.status, result.converged) == ("roundoff", True)
        assert 1e-7 < system.residual(result.u, f) < 5 * system.residual(exact.astype(np.float32), f)
        assert_close(result.u, exact, 5e-6)


def test_a_tolerance_of_zero_ends_in_roundoff(arch, system, f):
    result = taipcg.solve(system.operator, f, rtol=0)
    assert (result.status, result.iterations < 50, system.residual(result.u, f) < 1e-12) == ("roundoff", True, True)


def test_atol_is_in_the_units_of_b(arch, system, f):
    size = np.linalg.norm(system.rhs(f))
    absolute = taipcg.solve(system.operator, f, rtol=0, atol=1e-3 * size)
    assert absolute.iterations == taipcg.solve(system.operator, f, rtol=1e-3).iterations > 0


def test_a_second_solve_allocates_nothing_compiles_nothing_and_keeps_the_first(arch, system, f, monkeypatch):
    solver = taipcg.Solver(system.operator)
    first = solver.solve(f)
    kept, history = first.u.copy(), first.history.copy()
    compiled = ti.lang.impl.get_runtime().get_num_compiled_functions()
    monkeypatch.setattr(arrays.Array, "__init__", lambda *_: pytest.fail("allocated"))
    second = solver.solve(noise(system.shape, 1), x0=first.u, rtol=1e-10)
    assert ti.lang.impl.get_runtime().get_num_compiled_functions() == compiled > 0
    assert not np.shares_memory(first.u, second.u)
    np.testing.assert_array_equal(first.u, kept)
    np.testing.assert_array_equal(first.history, history)


@pytest.mark.core
def test_a_solver_frees_its_memory_without_the_garbage_collector(arch, system, f):
    gc.disable()
    try:
        solver = taipcg.Solver(system.operator)
        solver.solve(f)
        device = solver._device
        del solver
        assert device.nbytes == 0
    finally:
        gc.enable()


def test_a_solver_in_a_reference_cycle_gives_its_memory_back(arch, system, f):
    model = {"solver": taipcg.Solver(system.operator)}
    model["itself"] = model
    model["solver"].solve(f)
    gc.collect()
    freed, free = [], ti.ScalarNdarray.__del__
    held = model["solver"].nbytes
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ti.ScalarNdarray, "__del__", lambda array: (freed.append(array._nbytes), free(array)))
        del model
        gc.collect()
    assert sum(freed) >= held > 0


def test_any_real_array_is_taken_and_left_unchanged(arch, system):
    whole = np.round(10 * noise(system.shape))
    solver = taipcg.Solver(system.operator)
    expected = solver.solve(whole).u
    read_only = whole.copy()
    read_only.flags.writeable = False
    kinds = [whole.astype(kind) for kind in ("i1", ">i8", "f2", "f4", ">f4", ">f8", np.longdouble)]
    layouts = np.asfortranarray(whole), whole[::-1].copy()[::-1], np.repeat(whole, 2, axis=2)[..., ::2]
    for given in (*kinds, *layouts, read_only, whole.tolist(), np.ma.array(whole)):
        assert_close(solver.solve(given, x0=given).u, expected, 1e-6)
        np.testing.assert_array_equal(given, whole)


@pytest.mark.core
def test_out_receives_the_solution(arch, system, f):
    solver = taipcg.Solver(system.operator)
    expected, aliased = solver.solve(f).u, f.copy()
    for source, out in ((f, np.empty(f.shape)), (f, np.empty(f.shape, ">f8", order="F")), (aliased, aliased)):
        assert solver.solve(source, out=out).u is out
        assert_close(out, expected, 1e-12)


def test_running_out_of_iterations_raises(arch, system, f):
    solver = taipcg.Solver(system.operator, preconditioner="line")
    with pytest.raises(taipcg.ConvergenceError, match="maxiter was reached after 3 iterations") as caught:
        solver.solve(f, maxiter=3)
    for result in (pickle.loads(pickle.dumps(caught.value)).result, solver.solve(f, maxiter=3, check=False)):
        assert (result.status, result.converged, result.iterations) == ("maxiter", False, 3)
        assert result.residual == pytest.approx(system.residual(result.u, f))
    assert solver.solve(f, maxiter=solver.solve(f).iterations).converged


def test_a_callback_sees_every_iteration_and_can_stop(arch, system, f):
    seen = []
    result = taipcg.solve(system.operator, f, callback=lambda n, residual: seen.append((n, residual)) or n == 3)
    assert (result.status, result.converged, result.iterations) == ("stopped", False, 3)
    np.testing.assert_allclose(seen, list(enumerate(result.history))[1:], rtol=1e-6)
    assert result.residual == pytest.approx(system.residual(result.u, f))


def test_an_interrupted_solver_stays_usable(arch, system, f):
    def interrupt(*_):
        raise KeyboardInterrupt

    solver = taipcg.Solver(system.operator)
    with pytest.raises(KeyboardInterrupt):
        solver.solve(f, callback=interrupt)
    with pytest.raises(RuntimeError, match="its own callback"):
        solver.solve(f, callback=lambda *_: solver.solve(f))
    assert system.residual(solver.solve(f).u, f) <= 1e-8


@pytest.mark.parametrize("preconditioner", ["multigrid", "line"])
def test_the_scipy_views_work_together(arch, system, f, preconditioner):
    operator, steps = system.operator, []
    solver = taipcg.Solver(operator, preconditioner=preconditioner)
    b = operator.rhs(f).ravel()
    u, _ = scipy.sparse.linalg.cg(
        operator.to_scipy(), b, M=solver.as_preconditioner(), rtol=1e-6, callback=steps.append
    )
    assert system.residual(u, f) <= 1e-6
    assert abs(len(steps) - solver.solve(f, rtol=1e-6).iterations) <= 1


@pytest.mark.core
def test_update_takes_new_coefficients_masks_and_boundaries(arch):
    plane, levels, shape = reference.cartesian(np.arange(21.0), np.arange(15.0)), np.arange(5.0), (4, 14, 20)
    changes = [
        {"c": 1.0},
        {"kh": np.exp(2 * noise(shape)), "boundary": {"west": taipcg.Dirichlet(3.0)}},
        {"active": noise(shape, 1) > -0.5},
        {"c": 2.0},
    ]
    systems = [reference.discretise(plane, levels, **options) for options in changes]
    solver = taipcg.Solver(systems[0].operator)
    nbytes = solver.nbytes
    for system in (*systems[1:], systems[0]):
        solver.update(system.operator)
        f = system.balanced(noise(shape, 2))
        assert_close(solver.solve(f, rtol=1e-11).u, system.solve(f), 1e-7)
    assert solver.nbytes == nbytes
    with pytest.raises(ValueError, match="own grid"):
        solver.update(reference.discretise(plane, 2 * levels).operator)
    assert systems[0].residual(solver.solve(f).u, f) <= 1e-8


def test_plot_draws_the_history(cpu, system, f):
    from matplotlib.figure import Figure

    result = taipcg.solve(system.operator, f)
    axes = result.plot(Figure().subplots(), label="mine")
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), result.history)
    assert (axes.get_yscale(), axes.lines[0].get_label()) == ("log", "mine")


@pytest.mark.parametrize(("dtype", "kv"), [("float32", 1.0), ("float64", 5e8)])
def test_a_rough_guess_hides_no_error_below_the_floor(arch, dtype, kv):
    plane = reference.cartesian(1e3 * np.arange(9), 1e3 * np.arange(9))
    solver = taipcg.Solver(reference.discretise(plane, [0, 0.01, 0.02, 0.03], kv=kv, c=1e-3).operator, dtype=dtype)
    for seed in range(6):
        f, x0 = noise((2, 3, 8, 8), seed)
        expected = reference.discretise(plane, [0, 0.03], c=1e-3).solve(f.mean(axis=0)[None])  # columns act as one cell
        assert_close(solver.solve(f, x0=100 * x0).u, expected.repeat(3, axis=0), 1e-4)
