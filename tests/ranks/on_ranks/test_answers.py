"""Ranks give the answer of a matrix assembled separately, in the iterations of one process."""

import functools

import aquifers
import cases
import geology
import numpy as np
import pytest
import reference
import spheres
import strategies
from hypothesis import Phase, given, settings
from reference import assert_close, noise

import taipcg
from taipcg._ranks import moving
from taipcg._ranks.mpi import MpiRanks

LEVELS = [0, 0.1, 0.3, 0.4]
POLAR = np.linspace(0, 360, 20), np.linspace(40, 90, 12)
pytestmark = pytest.mark.filterwarnings("ignore:the source does not sum to zero")


def periodic(**options):
    plane = reference.cartesian(np.arange(38.0), np.arange(27.0), (True, True))
    return reference.discretise(plane, LEVELS, **options)


def unstructured():
    mesh = spheres.voronoi(3)
    centres = spheres.centre_vectors(mesh)
    mesh = taipcg.meshes.unstructured(mesh.areas, mesh.edges, *np.ones((2, len(mesh.edges))), 1.0)
    wet = centres[:, 0] * centres[:, 1] < 0.1 * np.arange(3)[:, None]
    return reference.on_graph(mesh, mesh.areas, mesh.edges, np.ones(len(mesh.edges)), LEVELS, 1.0, active=wet)


PROBLEMS = {
    "periodic": lambda: periodic(c=1e-3),
    "singular": periodic,
    "masked, with lakes": lambda: cases.made_up_ocean(9),
    "rough": lambda: periodic(kh=np.exp(noise((3, 26, 37)))),
    "polar": lambda: reference.discretise(reference.lonlat(*POLAR, radius=3.0), np.linspace(0, 1, 17), c=0.1),
    "cubed sphere": lambda: spheres.cube(9, c=0.1),
    "unstructured": unstructured,
    "fewer columns than ranks": lambda: reference.nwp(2, 4),
}


@functools.cache
def problem(name):
    return PROBLEMS[name]()


def solved(comm, system, rtol=1e-9, **options):
    """On rank 0, the whole solution, the results on these ranks and in one process, f, and the iterations allowed."""
    f, solver = (
        np.where(system.active, noise(system.shape), np.nan),
        taipcg.Solver(system.operator, comm=comm, **options),
    )
    result = solver.solve(f[solver.local], rtol=rtol)
    u = solver.gather(result.u)
    assert (u is None) == (comm.rank > 0)
    if comm.rank > 0:
        return None
    alone = taipcg.solve(system.operator, f, rtol=rtol, **options)
    # Ranks pair only their own segments, while the column cycle is that of one process.
    most = 1.3 * alone.iterations + 1 if "nodes" in repr(solver) else max(1.1 * alone.iterations, alone.iterations + 1)
    return u, result, alone, f, most


def check(system, outcome, rtol=1e-9, tolerance=1e-6):
    if outcome:
        u, result, alone, f, most = outcome
        assert result.converged
        assert result.iterations <= most
        assert result.imbalance == pytest.approx(alone.imbalance, abs=rtol)
        np.testing.assert_allclose(u, system.solve(f), rtol=0, atol=tolerance * np.nanmax(np.abs(alone.u)) + 1e-12)


@pytest.mark.ranks(1, 2, 3, 4, 7)
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_answer_and_the_iterations(comm, name, back_end):
    system = problem(name)
    outcome = solved(comm, system, arch=back_end)
    check(system, outcome)
    if outcome:
        u, result, alone, f, _ = outcome
        residual = system.residual(u, system.balanced(f))
        assert residual <= 1e-9 or result.status == alone.status == "roundoff"
        assert result.status == "roundoff" or result.residual == pytest.approx(residual, rel=0.05, abs=1e-12)


@pytest.mark.parametrize("fewest", [0, 2**15])
@pytest.mark.parametrize("name", ["polar", "cubed sphere", "singular"])
def test_the_column_cycle_is_that_of_one_process(comm, name, fewest, monkeypatch):
    """Whether no level is gathered, or all but the finest."""
    monkeypatch.setattr(moving, "FEWEST_CELLS", fewest)
    system = problem(name)
    solver, r = taipcg.Solver(system.operator, comm=comm), system.rhs(system.balanced(noise(system.shape)))
    z = solver.gather((solver.as_preconditioner() @ r[solver.local].ravel()).reshape(r[solver.local].shape))
    if comm.rank == 0:
        assert_close(z.ravel(), taipcg.Solver(system.operator).as_preconditioner() @ r.ravel(), 1e-4)


@pytest.mark.parametrize("fewest", [0, 2**15])
def test_the_segment_cycle_is_symmetric(comm, fewest, monkeypatch):
    monkeypatch.setattr(moving, "FEWEST_CELLS", fewest)
    system = problem("rough")
    solver = taipcg.Solver(system.operator, comm=comm)
    sources = (system.rhs(system.balanced(noise(system.shape, seed))) for seed in range(3))
    vectors = np.stack([b[solver.local].ravel() for b in sources], axis=1)
    gram = comm.allreduce(vectors.T @ (solver.as_preconditioner() @ vectors))
    assert "nodes" in repr(solver)
    assert_close(gram, gram.T, 1e-5)
    assert np.linalg.eigvalsh(gram).min() > 0


@pytest.mark.ranks(2, 3, 4)
@pytest.mark.parametrize("kind", geology.KINDS)
def test_hard_rock(comm, kind):
    model = geology.rock(kind, 48)
    grid = model.grid()
    f, solver = noise(grid.shape) / grid.volumes, taipcg.Solver(model.operator(), comm=comm)
    result = solver.solve(f[solver.local], rtol=1e-8)
    u = solver.gather(result.u)
    if comm.rank == 0:
        assert result.iterations <= 1.3 * taipcg.solve(model.operator(), f, rtol=1e-8).iterations + 1
        assert cases.of_model(model).residual(u, f) <= (1e-8 if result.status == "converged" else 1e-6)


@pytest.mark.ranks(2)
def test_random_aquifers(comm):
    for seed in range(12):
        aquifer = aquifers.draw(seed)
        solver = taipcg.Solver(aquifer.operator(), comm=comm)
        result = solver.solve(aquifer.b[solver.local], None if aquifer.guess is None else aquifer.guess[solver.local])
        error = np.abs(result.u - aquifer.heads[solver.local]).max()
        assert error <= min(10 * result.error, 1e-5 * np.ptp(aquifer.heads))
        assert comm.allgather(result.error) == [result.error] * comm.size


@pytest.mark.ranks(2)
def test_random_problems(comm):
    outcomes = []

    @settings(max_examples=15, phases=[Phase.generate])
    @given(strategies.systems())
    def solve(system):
        outcomes.append((system, solved(comm, system, rtol=1e-11)))

    solve()
    for system, outcome in outcomes:  # apart, since Hypothesis would repeat a failure on one rank alone
        check(system, outcome)


@pytest.mark.ranks(2)
@pytest.mark.parametrize(
    "options",
    [{}, {"preconditioner": "line"}, {"preconditioner": "line-ssor", "algorithm": "standard"}, {"algorithm": "csr"}],
    ids=str,
)
def test_each_method_takes_two_sums_in_an_iteration(comm, options, monkeypatch):
    system, calls, stamps = problem("periodic"), [], []
    check(system, solved(comm, system, **options))
    start, solver = MpiRanks._start_sum, taipcg.Solver(system.operator, comm=comm, **options)
    monkeypatch.setattr(MpiRanks, "_start_sum", lambda *arguments: (calls.append(1), start(*arguments)))
    solver.solve(noise(system.shape)[solver.local], rtol=1e-6, callback=lambda *_: stamps.append(len(calls)))
    assert set(np.diff(stamps)) == {2 if comm.size > 1 else 0}


@pytest.mark.ranks(2)
def test_single_precision(comm):
    system = periodic(c=1.0)
    check(system, solved(comm, system, rtol=1e-4, dtype="float32"), 1e-4, 1e-2)


def test_a_source_of_any_size_on_one_rank_alone(comm):
    system = problem("periodic")
    solver, f = taipcg.Solver(system.operator, comm=comm), np.zeros(system.shape)
    f[1, -1, -1] = 1
    for size in (1e-200, 0.0, 1e200):
        result = solver.solve(size * f[solver.local], rtol=1e-10)
        assert np.abs(result.u - size * system.solve(f)[solver.local]).max() <= size * 1e-7 * system.solve(f).max()
        assert solver.solve(size * f[solver.local], x0=result.u).iterations == 0
