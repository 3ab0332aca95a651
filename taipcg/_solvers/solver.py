"""The solver that users hold."""

from __future__ import annotations

import contextlib
import inspect
import math
import sys
import time
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import _checks
from .._discretisation import splitting
from .._discretisation.operator import Operator
from .._distributed.ranks import ALONE, ranks_of
from .._io import labelled
from . import exchange
from .options import DEFAULT_RTOL, Options
from .pcg import Callback, Iteration
from .result import ConvergenceError, Result, Status

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

    from .._device.operators import Measures
    from .workspace import Workspace

_DEFAULT_MAXITER = 10_000
IMBALANCE_WARNING = 1e-6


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
        own = operator.grid._ranks if isinstance(operator, Operator) else ALONE
        self._ranks = ranks = own if comm is None else ranks_of(comm)
        with ranks.together():
            self._number = ranks.next_number()
            _checks.instance("operator", operator, Operator, "a taipcg.Operator")
            self._options = options = Options.checked(preconditioner, algorithm, dtype, arch)
            self._grid = grid = operator.grid
            if grid._is_part and own is not ranks:
                raise ValueError("the operator's grid was split over another communicator than comm; pass that one")
            ranks.require_same(**vars(options), **{"whether the grid is split": grid._is_part})
            if comm is not None and not grid._is_part:
                self._grid = grid = splitting.divided(grid, ranks, operator._mask_on)
            options.require_room(grid, "cuda" if arch == "auto" else arch)

            # Importing Taichi is slow and has side effects, so it waits until here.
            from .._device.runtime import LOCK, Device
            from .workspace import Vectors, Workspace

            self._lock, self._is_busy, self._is_clean, self._shape = LOCK, False, True, grid.shape
            with LOCK:
                self._device, operator = Device(arch, ranks.seat), operator._on(grid)
                options.require_room(grid, self._device.arch, operator._needs_storing)
                self._work = Workspace(Vectors(self._device, operator, options.dtype), operator, options)

    @property
    def local(self) -> tuple[Any, ...]:
        """The index of this rank's part of a field: `solve` takes `f[solver.local]`, and returns that part of u."""
        return self._grid.local

    def gather(self, u: Any) -> np.ndarray | None:
        """The whole field on rank 0, from each rank's part of it, and None on the other ranks."""
        with self._together():
            part = exchange.on_host(exchange.checked_input("u", u, self._work.operator))
            self._agree("gather", **{"the dtype of u": part.dtype.name})
            return splitting.gathered(self._grid, part)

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
            with self._ranks.together():
                self._device.require_alive()
                yield

    @contextlib.contextmanager
    def _workspace(self) -> Iterator[Workspace]:
        try:
            self._is_busy = True
            if not self._is_clean:
                self._work.clear()
            self._is_clean = False
            yield self._work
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
    ) -> Result:
        """Solve for the source f, until ‖b − A u‖₂ ≤ max(rtol ‖b‖₂, atol) holds for a residual computed afresh.

        Args:
            f: the source, of the grid's shape: an array, a `ti.ndarray`, or a `DataArray`, in which case u is one too.
            x0: a first guess, such as the last time step's solution.
            rtol: 1e-8 by default, or 1e-5 in float32.
            atol: in the units of b.
            maxiter: 10,000 by default.
            callback: called as `callback(iteration, residual)` after each iteration; returning True stops the solve.
            check: whether to raise `ConvergenceError` when the status is "maxiter" or "breakdown".
            out: a NumPy array or a `ti.ndarray` to receive u, in place of a new array. It may be f or x0.
        """
        began = time.perf_counter()
        with self._together():
            operator = self._work.operator
            if self._grid._is_part:
                f, x0 = labelled.part_of("f", f, self._grid), labelled.part_of("x0", x0, self._grid)
            source = exchange.checked_input("f", f, operator)
            guess = None if x0 is None else exchange.checked_input("x0", x0, operator)
            rtol = DEFAULT_RTOL[self._options.dtype.name] if rtol is None else _checks.number("rtol", rtol)
            atol = _checks.number("atol", atol)
            maxiter = _DEFAULT_MAXITER if maxiter is None else _checks.count("maxiter", maxiter, least=0)
            if callback is not None and not callable(callback):
                raise TypeError(f"callback needs a function of (iteration, residual), got {type(callback).__name__}")
            u = exchange.checked_output(out, self._shape, self._options.dtype)
            settings = {"rtol": rtol, "atol": atol, "maxiter": maxiter, "check": bool(check)}
            self._agree("solve", **settings, **{"whether x0 is given": x0 is not None})

            with self._workspace() as work:
                b_norm, b_exponent, imbalance = _load_source(work, source)
                u_exponent = b_exponent - work.matrix_exponent
                measures = _start(work, guess, u_exponent, b_norm)
                status, history = Status.CONVERGED, [0.0]
                if b_norm > 0:
                    with np.errstate(over="ignore", under="ignore"):
                        tolerance = max(rtol * b_norm, float(np.ldexp(atol, -b_exponent)))
                    iteration = Iteration(work, b_norm, tolerance, maxiter, self._guarded(callback))
                    (status, measures), history = iteration.solve(measures), iteration.history
                exchange.unload_solution(work, measures.size, u_exponent, u)
                self._is_clean = status != Status.BREAKDOWN

        result = Result(
            u=labelled.like(f, u, operator.grid) if labelled.is_labelled(f) and isinstance(u, np.ndarray) else u,
            status=status,
            iterations=len(history) - 1,
            residual=history[-1],
            history=np.array(history),
            seconds=time.perf_counter() - began,
            imbalance=imbalance,
        )
        if check and status in (Status.MAXITER, Status.BREAKDOWN):
            raise ConvergenceError(self._explain(result, rtol), result)
        return result

    def update(self, operator: Operator) -> None:
        """Take new coefficients, masks and boundary conditions on the same grid. On an error the old ones stay."""
        with self._together():
            with self._ranks.together(), self._workspace() as work:  # all ranks take the new one, or none does
                _checks.instance("operator", operator, Operator, "a taipcg.Operator")
                grid = self._grid if operator.grid._is_part else self._grid._whole
                if not operator.grid._is_same(grid):
                    hint = "split the grid once and keep that part, or " if operator.grid._is_part else ""
                    raise ValueError(
                        f"update needs an operator on the solver's own grid, {grid}, but got one on "
                        f"another, {operator.grid}; {hint}make a new Solver for it"
                    )
                self._agree("update", **{"whether the grid is split": operator.grid._is_part})
                operator = operator._on(self._grid)
                self._options.require_room(self._grid, self.arch, operator._needs_storing, has_vectors=True)
                work = type(work)(work.vectors, operator, self._options)
            self._work = work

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

    def _explain(self, result: Result, rtol: float) -> str:
        reached = (
            f"after {result.iterations} iterations, at a relative residual of {result.residual:.2e} (rtol {rtol:g})"
        )
        if result.status == Status.MAXITER:
            remedy = "use dtype='float64'" if self._options.dtype == np.float32 else "use a stronger preconditioner"
            return f"no convergence: maxiter was reached {reached}; raise maxiter or {remedy}"
        remedy = "use dtype='float64'" if self._options.dtype == np.float32 else "check the coefficients' units"
        return f"breakdown {reached}: the system is too ill-conditioned for {self._options.dtype}; {remedy}"

    def as_preconditioner(self) -> LinearOperator:
        """The preconditioner, an approximation of A⁻¹ over `u.ravel()`, to pass as `M` to SciPy's solvers."""
        from scipy.sparse.linalg import LinearOperator

        def apply(vector: np.ndarray) -> np.ndarray:
            with self._together(), self._workspace() as work:
                r, z = _checks.real_array("the vector", vector).reshape(self._shape), np.empty(self._shape)
                self._agree("the preconditioner")
                _, exponent = exchange.load(work, "the vector", r, work.r, is_source=False)
                work.sweeps.apply(work.r, 1.0)
                matrix_exponent = work.matrix_exponent if work.is_preconditioned else 0
                exchange.unload(work, work.sweeps.z, 0.0, exponent - matrix_exponent, z)
                self._is_clean, free = True, work.operator._free
            return (z if free is None else np.where(free, z, r)).ravel()

        return LinearOperator((math.prod(self._shape),) * 2, matvec=apply, rmatvec=apply, dtype=np.float64)

    def __repr__(self) -> str:
        options, sweeps = self._options, self._work.sweeps
        form = "stored" if self._work.operator._constrained[0].is_stored else "matrix-free"
        lines = [
            f"Solver on {self.arch}: {options.algorithm} PCG in {options.dtype}, {form} coefficients",
            f"  preconditioner: {options.preconditioner} in {sweeps.dtype}, {sweeps.launches} launches",
        ]
        if self._ranks.size > 1:
            lines.append(f"  rank {self._ranks.rank} of {self._ranks.size}: {' × '.join(map(str, self._shape))}")
        for number, shape in enumerate(self._work.shapes):
            lines.append(f"  level {number}: {' × '.join(map(str, (self._shape[0], *shape)))}")
        fields = self.nbytes / max(1, math.prod(self._shape)) / options.dtype.itemsize
        return "\n".join([*lines, f"  memory: {self.nbytes / 1e6:.1f} MB, or {fields:.1f} fields"])


def _load_source(work: Workspace, f: np.ndarray) -> tuple[float, int, float]:
    """Set b. Returns its norm, the exponent that takes it to the user's units, and the imbalance removed from it."""
    norm, exponent = exchange.load(work, "f", f, work.b, is_source=True)
    imbalance = 0.0
    if work.null_space:
        work.null_space.balance(work.b)
        imbalance = work.null_space.imbalance()
        if imbalance > IMBALANCE_WARNING:
            message = (
                f"the source does not sum to zero in a sealed body (imbalance {imbalance:.1e}); its mean is removed"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=_first_outside_frame())
            work.null_space.balance(work.b)  # the first pass leaves the rounding error of a large mean
        balanced = math.sqrt(work.space.dot(work.b, work.b))
        norm = balanced if balanced > 4 * work.epsilon * norm else 0.0
    return norm, exponent, imbalance


def _first_outside_frame() -> int:
    """The stack level of the user's call, for a warning."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__") == __name__:
        frame, level = frame.f_back, level + 1
    return level


def _start(work: Workspace, guess: np.ndarray | None, exponent: int, b_norm: float) -> Measures:
    """Set u and r. A guess is dropped if it is so far off that b would be lost in its rounding error."""
    from .._device.operators import Measures

    if guess is not None:
        if exchange.load_guess(work, guess, exponent):
            measures = work.measure()
            if measures.residual * work.epsilon < b_norm:
                return measures
        work.clear(work.r)
    work.clear(work.u)
    work.space.combine(work.r, 0.0, work.b, 1.0)
    return Measures(b_norm)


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
