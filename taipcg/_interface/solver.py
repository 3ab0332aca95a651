"""The solver that users hold."""

from __future__ import annotations

import contextlib
import functools
import inspect
import math
import time
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import _checks
from .._choices import ARCHS
from .._device.either import on_host
from .._iteration.request import Callback, Request, Status
from .._network.system import System
from .._ranks.communicators import ranks_of
from .._ranks.gathering import gathered
from .._ranks.ranks import ALONE
from . import splitting
from .domain import Domain
from .fields import checked_input, checked_output
from .operator import Operator, statement_of
from .options import DEFAULT_RTOL, checked_method, require_room
from .result import ConvergenceError, Result
from .statement import Statement

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_DEFAULT_MAXITER = 10_000


class Solver:
    """Solves one operator's equation for any number of sources. All device memory is taken here, once.

    Args:
        operator: the equation.
        preconditioner: "auto" (which is "multigrid"), "multigrid", "line", "line-ssor" or "none".
        algorithm: "fused" (two interleaved kernels), "standard" (one kernel per operation) or "csr" (an explicit
            matrix and stored factors).
        dtype: "float64" or "float32".
        arch: "auto" (a running Taichi's back end, else CUDA if it works, else the CPU), "cuda", "cpu" or "vulkan".
        comm: an mpi4py communicator, whose ranks divide the columns. All of them then make every call together.
    """

    def __init__(
        self,
        operator: Operator,
        *,
        preconditioner: str = "auto",
        algorithm: str = "fused",
        dtype: DTypeLike = "float64",
        arch: str = "auto",
        comm: Any = None,
    ):
        own = statement_of(operator).domain.ranks if isinstance(operator, Operator) else ALONE
        self._ranks = ranks = own if comm is None else ranks_of(comm)
        with ranks.together():
            self._number = ranks.next_number()
            _checks.instance("operator", operator, Operator, "a taipcg.Operator")
            self._method = method = checked_method(preconditioner, algorithm, dtype)
            _checks.choice("arch", arch, ARCHS)
            statement = statement_of(operator)
            domain, is_split = statement.domain, statement.domain.cells.is_part
            if is_split and own is not ranks:
                raise ValueError("the operator's grid was split over another communicator than comm; pass that one")
            ranks.require_same(**method._asdict(), **{"arch": arch, "whether the grid is split": is_split})
            if comm is not None and not is_split:
                domain = splitting.divided(domain, ranks, statement.mask_on)
            require_room(domain, method, arch)

            # Importing Taichi is slow and has side effects, so it waits until here.
            from .._device.runtime import LOCK, Device
            from .._iteration.engine import Engine

            self._domain, self._lock, self._is_busy = domain, LOCK, False
            with LOCK:
                self._device = Device(arch, ranks.seat)
                self._engine = Engine.start(self._device, self._system(statement, has_vectors=False), method)

    def _system(self, statement: Statement, has_vectors: bool) -> System:
        """On this rank's part, if there is room for it."""
        check = functools.partial(require_room, self._domain, self._method, self.arch, has_vectors=has_vectors)
        return statement.on(self._domain).discretised(check).system

    @property
    def local(self) -> tuple[Any, ...]:
        """The index of this rank's part of a field: `solve` takes `f[solver.local]`, and returns that part of u."""
        return self._domain.cells.local

    def gather(self, u: Any) -> np.ndarray | None:
        """The whole field on rank 0, from each rank's part of it, and None on the other ranks."""
        with self._together():
            part, patch = on_host(checked_input("u", u, self._domain).array), self._domain.cells.patch
            self._agree("gather", **{"the dtype of u": part.dtype.name})
            return gathered(self._ranks, part, patch.index, patch.mesh.shape)

    @property
    def arch(self) -> str:
        """The back end in use: "cuda", "cpu" or "vulkan"."""
        return self._device.arch

    @property
    def nbytes(self) -> int:
        """The device memory that this solver holds."""
        return self._device.nbytes

    @contextlib.contextmanager
    def _together(self) -> Iterator[None]:
        self._device.require_own_process()  # a forked child would wait for ever for the lock
        with self._lock:
            if self._is_busy:  # before the other ranks are involved, which may not have such a callback
                raise RuntimeError("a solver cannot be used from inside its own callback")
            try:
                self._is_busy = True
                with self._ranks.together():
                    self._device.require_alive()
                    yield
            finally:
                self._is_busy = False

    def solve(
        self,
        f: Any,
        x0: Any = None,
        *,
        rtol: float | None = None,
        atol: float = 0.0,
        maxiter: int | None = None,
        callback: Callback | None = None,
        check: bool = True,
        out: Any = None,
        utol: float | None = None,
    ) -> Result:
        """Solve for the source f. With no tolerance given, the estimated error is at most 1e-6 of u's range.

        It also has to hold that ‖b − A u‖₂ ≤ max(rtol ‖b‖₂, atol), for a residual computed afresh.

        Args:
            f: the source, of the grid's shape: an array, a `ti.ndarray`, or a `DataArray`, in which case u is one too.
            x0: a first guess, such as the last time step's solution.
            rtol: 1e-8 by default, or 1e-5 in float32. If it is given, the error may be √rtol of u's range.
            atol: in the units of b. A residual this small ends the solve whatever the error, unless `utol` is given.
            maxiter: 10,000 by default.
            callback: called as `callback(iteration, residual)` after each iteration; returning True stops the solve.
            check: whether to raise `ConvergenceError` when the status is "maxiter" or "breakdown".
            out: a NumPy array or a `ti.ndarray` to receive u, in place of a new array. It may be f or x0.
            utol: also go on until the estimated error is at most this, in the units of u.
        """
        began = time.perf_counter()
        with self._together():
            source = checked_input("f", f, self._domain)
            guess = None if x0 is None else checked_input("x0", x0, self._domain).array
            request = self._request(rtol, atol, utol, maxiter, callback, check)
            u = checked_output(out, self._domain.cells.shape, self._method.dtype)
            settings = {name: getattr(request, name) for name in ("rtol", "atol", "utol", "maxiter")}
            given = {"whether rtol is given": request.is_explicit, "whether x0 is given": x0 is not None}
            self._agree("solve", **settings, check=bool(check), **given)
            values = u.data if isinstance(u, np.ma.MaskedArray) else u
            outcome = self._engine.solve(source.array, guess, request, values)

        if isinstance(u, np.ma.MaskedArray):
            u.mask = np.isnan(values)
        result = Result(
            u=source.relabel(u) if isinstance(u, np.ndarray) else u,
            status=outcome.status,
            iterations=len(outcome.history) - 1,
            residual=outcome.history[-1],
            history=np.array(outcome.history),
            seconds=time.perf_counter() - began,
            imbalance=outcome.imbalance,
            error=outcome.error,
        )
        if check and result.status in (Status.MAXITER, Status.BREAKDOWN):
            raise ConvergenceError(self._explain(result, request.rtol, outcome.worst_cell), result)
        return result

    def _request(self, rtol: Any, atol: Any, utol: Any, maxiter: Any, callback: Any, check: Any) -> Request:
        is_given = rtol is not None
        utol = math.inf if utol is None else _checks.number("utol", utol)
        rtol = DEFAULT_RTOL[self._method.dtype.name] if rtol is None else _checks.number("rtol", rtol)
        atol = _checks.number("atol", atol)
        maxiter = _DEFAULT_MAXITER if maxiter is None else _checks.count("maxiter", maxiter, least=0)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback needs a function of (iteration, residual), got {type(callback).__name__}")
        return Request(
            rtol, atol, is_given or atol > 0, utol, maxiter, self._guarded(callback), bool(check), _warn_of_imbalance
        )

    def update(self, operator: Operator) -> None:
        """Take new coefficients, masks and boundary conditions on the same grid. On an error the old ones stay."""
        with self._together():
            with self._ranks.together():  # all ranks take the new one, or none does
                _checks.instance("operator", operator, Operator, "a taipcg.Operator")
                statement = statement_of(operator)
                self._require_own_grid(statement.domain)
                self._agree("update", **{"whether the grid is split": statement.domain.cells.is_part})
                engine = self._engine.updated(self._system(statement, has_vectors=True))
            self._engine = engine
            if statement.domain.cells.is_part == self._domain.cells.is_part:
                self._domain = statement.domain  # the same cells, perhaps with other labels

    def _require_own_grid(self, domain: Domain) -> None:
        given = domain.cells
        own = self._domain.cells if given.is_part else self._domain.cells.whole
        if not given.is_same(own) or (given.is_part and domain.ranks is not self._ranks):
            hint = "split the grid once and keep that part, or " if given.is_part else ""
            raise ValueError(
                f"update needs an operator on the solver's own grid, {own}, but got one on "
                f"another, {given}; {hint}make a new Solver for it"
            )

    def _agree(self, call: str, **arguments: object) -> None:
        self._ranks.require_same(**{"the call": call, "the number of the solver": self._number}, **arguments)

    def _guarded(self, callback: Callback | None) -> Callback | None:
        def guarded(iteration: int, residual: float) -> bool:
            assert callback is not None
            answer = callback(iteration, residual)
            self._device.require_alive()
            # Only True stops: `lambda i, r: log.write(...)` returns a number without meaning to.
            return isinstance(answer, bool | np.bool_) and bool(answer)

        return guarded if callback else None

    def _explain(self, result: Result, rtol: float, worst: tuple[int, ...] | None) -> str:
        dtype, part = self._method.dtype, f" of rank {self._ranks.rank}'s part" if self._ranks.size > 1 else ""
        reached = (
            f"after {result.iterations} iterations, at a relative residual of {result.residual:.2e} (rtol {rtol:g}) "
            f"and an estimated error of {result.error:.1e}" + (f", largest at index {worst}{part}" if worst else "")
        )
        if result.status == Status.MAXITER:
            remedy = "use dtype='float64'" if dtype == np.float32 else "use a stronger preconditioner"
            return f"no convergence: maxiter was reached {reached}; raise maxiter or {remedy}"
        remedy = "use dtype='float64'" if dtype == np.float32 else "check the coefficients there, and their units"
        return (
            f"breakdown {reached}: the system is too ill-conditioned for {dtype}, with conductances and mass terms "
            f"that differ by a factor of {self._engine.summary().contrast:.0e}; {remedy}"
        )

    def as_preconditioner(self) -> LinearOperator:
        """The preconditioner, an approximation of A⁻¹ over `u.ravel()`, to pass as `M` to SciPy's solvers."""
        from scipy.sparse.linalg import LinearOperator  # slow to import

        shape = self._domain.cells.shape

        def apply(vector: np.ndarray) -> np.ndarray:
            with self._together():
                r = _checks.real_array("the vector", vector).reshape(shape)
                self._agree("the preconditioner")
                return self._engine.precondition(r).ravel()

        return LinearOperator((math.prod(shape),) * 2, matvec=apply, rmatvec=apply, dtype=np.float64)

    def __repr__(self) -> str:
        method, shape, summary = self._method, self._domain.cells.shape, self._engine.summary()
        form = "stored" if summary.is_stored else "matrix-free"
        lines = [
            f"Solver on {self.arch}: {method.algorithm} PCG in {method.dtype}, {form} coefficients",
            f"  preconditioner: {method.preconditioner} in {summary.dtype}, {summary.launches} launches",
        ]
        if self._ranks.size > 1:
            lines.append(f"  rank {self._ranks.rank} of {self._ranks.size}: {' × '.join(map(str, shape))}")
        lines += [f"  level {number}: {level}" for number, level in enumerate(summary.levels)]
        fields = self.nbytes / max(1, math.prod(shape)) / method.dtype.itemsize
        return "\n".join([*lines, f"  memory: {self.nbytes / 1e6:.1f} MB, or {fields:.1f} fields"])


def imbalance_message(imbalance: float) -> str:
    return f"the source does not sum to zero in a sealed body (imbalance {imbalance:.1e}); its mean is removed"


def _warn_of_imbalance(imbalance: float) -> None:
    """In the name of the user's call."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("taipcg."):
        frame, level = frame.f_back, level + 1
    warnings.warn(imbalance_message(imbalance), RuntimeWarning, stacklevel=level)


def solve(operator: Operator, f: ArrayLike, **options: Any) -> Result:
    """Make a `Solver` and solve once. `options` are those of `Solver` and of `Solver.solve`."""
    for_solver, for_solve = (
        list(inspect.signature(method).parameters)[2:] for method in (Solver.__init__, Solver.solve)
    )
    for name in options:
        if name not in for_solver + for_solve:
            raise TypeError(f"unknown option {name!r}; choose from {', '.join(for_solver + for_solve)}")
    solver = Solver(operator, **{name: options.pop(name) for name in for_solver if name in options})
    return solver.solve(f, **options)
