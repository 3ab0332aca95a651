"""Whatever goes wrong on one rank raises on all, and leaves the solver usable."""

import itertools
import signal
from unittest import mock

import numpy as np
import pytest
import reference
from mpi4py import MPI
from reference import noise

import taipcg
from taipcg._device.kernels import lines
from taipcg._ranks.mpi import MpiRanks

SYSTEM = reference.discretise(reference.cartesian(np.arange(20.0), np.arange(15.0)), [0, 0.1, 0.3], c=1e-3)
F = noise(SYSTEM.shape)
U = SYSTEM.solve(F)


class Mishap(Exception):
    pass


@pytest.fixture
def solver(comm):
    if comm.size == 1:
        pytest.skip("needs a second rank")
    solver = taipcg.Solver(SYSTEM.operator, comm=comm)
    yield solver
    assert np.abs(solver.solve(F[solver.local], rtol=1e-10).u - U[solver.local]).max() < 1e-7 * np.abs(U).max()


@pytest.mark.parametrize(
    ("arguments", "kind", "message"),
    [
        (lambda f: {"f": f[:, 1:]}, ValueError, "f has shape .* on rank 1"),
        (lambda f: {"f": F}, ValueError, r"pass f\[solver.local\]"),
        (lambda f: {"f": f * np.nan}, ValueError, "f is NaN at index .*on rank 1, counting within its part"),
        (lambda f: {"f": f * 1j}, TypeError, "f is complex"),
        (lambda f: {"rtol": 1e-3}, ValueError, "rtol is 1e-08 on rank 0 but 0.001 on rank 1"),
        (lambda f: {"x0": f}, ValueError, "whether x0 is given is False on rank 0 but True on rank 1"),
        (lambda f: {"callback": lambda *_: 1 / 0}, ZeroDivisionError, "on rank 1"),
    ],
)
def test_bad_arguments_of_a_solve(comm, solver, arguments, kind, message):
    f = F[solver.local]
    with pytest.raises(kind, match=message.replace(" on rank 1", ".*on rank 1")):
        solver.solve(**{"f": f} | (arguments(f) if comm.rank == 1 else {}))


def test_bad_arguments_of_a_solver_or_an_operator(comm, solver):
    grid, is_odd = SYSTEM.operator.grid, comm.rank == 2
    with pytest.raises(TypeError, match="operator needs a taipcg.Operator"):
        taipcg.Solver(None if is_odd else SYSTEM.operator, comm=comm)
    with pytest.raises(ValueError, match="preconditioner is 'multigrid' on rank 0 but 'line' on rank 2"):
        taipcg.Solver(SYSTEM.operator, preconditioner="line" if is_odd else "auto", comm=comm)
    with pytest.raises(ValueError, match="the grid's coordinates"):
        taipcg.Grid(grid.mesh, grid.levels * (1 + is_odd)).split(comm)
    with pytest.raises(ValueError, match=r"kh is -1.*\(on rank 2\)"):
        taipcg.Operator(grid.split(comm), kh=-1 if is_odd else 1)
    with pytest.raises(ValueError, match="boundary is"):
        taipcg.Operator(grid.split(comm), boundary={"top": taipcg.Dirichlet(0)} if is_odd else None)
    with pytest.raises(ValueError, match="another communicator"):
        taipcg.Solver(taipcg.Operator(grid.split(MPI.COMM_SELF)), comm=comm)
    with pytest.raises(ValueError, match="the call is 'gather' on rank 0 but 'solve' on rank 2"):
        (solver.solve if is_odd else solver.gather)(F[solver.local])


def test_ranks_cannot_mix_up_two_solvers(comm, solver):
    other = taipcg.Solver(SYSTEM.operator, comm=comm)
    with pytest.raises(ValueError, match="the number of the solver is 1 on rank 0 but 2 on rank 1"):
        (other if comm.rank == 1 else solver).solve(F[solver.local])


def test_a_callback_of_one_rank_that_uses_the_solver(comm, solver):
    f = F[solver.local]
    for call in (solver.solve, solver.gather, lambda _: solver.update(SYSTEM.operator)):
        with pytest.raises(RuntimeError, match="inside its own callback.*on rank 1"):
            solver.solve(f, callback=lambda *_, call=call: comm.rank == 1 and call(f))


def test_one_rank_can_stop_all(comm, solver):
    stopped = solver.solve(F[solver.local], callback=lambda iteration, _: comm.rank == 1 and iteration == 2)
    with pytest.raises(taipcg.ConvergenceError) as caught:
        solver.solve(F[solver.local], maxiter=2)
    assert (stopped.status, stopped.iterations) == ("stopped", 2)
    reference.assert_close(stopped.u, caught.value.result.u, 1e-12)


def failing(function, calls, error):
    counter = itertools.count()

    def call(*arguments, **options):
        if next(counter) == calls:
            raise error
        return function(*arguments, **options)

    return call


@pytest.mark.parametrize("error", [Mishap("a kernel failed"), KeyboardInterrupt()], ids=repr)
def test_a_failure_between_two_halo_exchanges(comm, solver, error):
    for calls in (0, 1, 2, 5, 9):
        with pytest.MonkeyPatch.context() as patch:
            if comm.rank == calls % 3:
                patch.setattr(lines, "relax", failing(lines.relax, calls, error))
            with pytest.raises(type(error)):
                solver.solve(F[solver.local])


@pytest.mark.parametrize("method", ["_recover", "_has_drained", "_finish_sum", "_send"])
def test_a_signal_that_reaches_a_second_rank_amid_its_messages(comm, solver, method):
    original, handler = getattr(MpiRanks, method), signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return original(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        if comm.rank == 2:
            patch.setattr(MpiRanks, method, interrupted)
        with pytest.raises(KeyboardInterrupt):
            solver.solve(F[solver.local], callback=lambda *_: comm.rank == 1 and signal.raise_signal(signal.SIGINT))
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler


@pytest.mark.parametrize("method", ["deliver", "_collect", "sum"])
def test_a_failure_anywhere_in_an_update_keeps_the_old_operator(comm, solver, method):
    operator = taipcg.Operator(SYSTEM.operator.grid, active=F > -1)
    with mock.patch.object(MpiRanks, method, autospec=True, side_effect=getattr(MpiRanks, method)) as counted:
        solver.update(operator)
    solver.update(SYSTEM.operator)
    # How often a rank collects is a matter of timing. With the last sums, the ranks agree that all is well.
    last = 23 if method == "_collect" else comm.allreduce(counted.call_count, min) - 3
    for calls in (0, 1, 4, last // 2, last):
        with pytest.MonkeyPatch.context() as patch:
            if comm.rank == calls % 3:
                patch.setattr(MpiRanks, method, failing(getattr(MpiRanks, method), calls, MemoryError("no room")))
            with pytest.raises(MemoryError, match=rf"no room \(on rank {calls % 3}\)"):
                solver.update(operator)


def test_the_programs_own_messages_are_left_alone(comm, solver):
    waiting = comm.irecv()
    solver.solve(F[solver.local])
    comm.send("mine", (comm.rank + 1) % comm.size)
    assert waiting.wait() == "mine"


def test_a_freed_communicator_is_named(comm):
    copy = comm.Dup()
    solver = taipcg.Solver(SYSTEM.operator, comm=copy)
    copy.Free()
    with pytest.raises(RuntimeError, match="has been freed"):
        solver.solve(F[solver.local])
    with pytest.raises(ValueError, match="has been freed"):
        taipcg.Solver(SYSTEM.operator, comm=copy)
