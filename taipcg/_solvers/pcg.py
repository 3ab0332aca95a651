"""Preconditioned conjugate gradients, restarted from the true residual until that meets the tolerance."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from .result import Status

if TYPE_CHECKING:
    from .._device.operators import Measures
    from .workspace import Workspace

Callback = Callable[[int, float], object]

# Rounding leaves a trace of the null space in r, which no step can remove. It is taken out whenever r has fallen by
# this factor, long before it could matter.
_REBALANCE = 1e-2
# Multigrid's corrections are about the right size. A step this short means that float32's rounding swamps them.
_SHORTEST_STEP = 0.02
_PATIENCE = 100  # iterations, after which a float32 cycle is suspected in any case
# Bounds on the energy of u's rounding error over u's own. Past the first, rounding has drowned u's gradients. Past the
# second, it could hide an error of a thousandth in a first guess.
_MOST_NOISE = 1e-2
_MOST_NOISE_IN_A_GUESS = 1e-6


class Iteration:
    """One solve, on a workspace that holds b, a first u and its residual r."""

    def __init__(self, work: Workspace, b_norm: float, tolerance: float, maxiter: int, callback: Callback | None):
        self._work, self._b_norm, self._maxiter, self._callback = work, b_norm, maxiter, callback
        # b and A are themselves rounded, so a smaller residual than this margin proves nothing.
        self._tolerance, self._margin = tolerance, 2 * work.epsilon * b_norm
        self._algorithm = work.algorithm
        self.history: list[float] = []

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    def solve(self, measures: Measures) -> tuple[Status, Measures]:
        work, before, ended = self._work, math.nan, None  # before: the residual from which the last run started
        self.history.append(math.nan)
        while True:
            norm = measures.residual
            self.history[-1] = norm / self._b_norm
            if norm <= self._tolerance - self._margin:
                return Status.CONVERGED, measures
            if not math.isfinite(norm):
                return Status.BREAKDOWN, measures
            # Rounding u leaves a residual of about ε‖D u‖ / 4. A run that reached its target leaves nothing else,
            # unless it started so far off that its own rounding left a smooth error below that floor.
            floor = work.epsilon * measures.swing / 4
            is_settled = not ended and before <= max(2 * self._b_norm, 64 * floor)
            if is_settled and norm <= floor * (32 if norm > before / 2 else 2):
                return Status.ROUNDOFF if self._noise(measures) <= _MOST_NOISE else Status.BREAKDOWN, measures
            gain = _gain(norm)
            work.balance(work.r)
            self._algorithm.reduce_residual(0.0, gain)
            kappa = self._algorithm.precondition(gain)
            if not self.iterations and norm <= 4 * floor and self._is_good_guess(kappa / gain, measures):
                return Status.ROUNDOFF, measures
            if ended or self.iterations >= self._maxiter:
                return ended or Status.MAXITER, measures
            target = min(self._tolerance - self._margin, norm / 2 if self.iterations else norm)
            ended = self._run(norm, kappa, max(target, work.epsilon * max(norm, self._b_norm) / 4))
            before = norm
            if ended == Status.BREAKDOWN and work.is_mixed:
                work.widen()
                ended, before = None, math.nan
            measures = work.measure()

    def _noise(self, measures: Measures) -> float:
        energy = self._work.space.dot(self._work.u, self._work.b)
        return (self._work.epsilon * measures.energy) ** 2 / energy if energy > 0 else math.inf

    def _is_good_guess(self, error_energy: float, measures: Measures) -> bool:
        """Whether r·M⁻¹r, the error's energy, is within rounding and the tolerance.

        Thin layers raise the residual's floor so far that a first guess could hide a smooth error below it.
        """
        work, noise = self._work, self._noise(measures)
        if not work.is_preconditioned or noise > _MOST_NOISE_IN_A_GUESS:
            return error_energy == 0
        return error_energy <= (noise + (self._tolerance / self._b_norm) ** 2) * work.space.dot(work.u, work.b)

    def _run(self, norm: float, kappa: float, target: float) -> Status | None:
        """Iterate until the recurrence's residual reaches `target`. Returns a status if the solve cannot go on."""
        work, algorithm, ranks = self._work, self._algorithm, self._work.space.ranks
        alpha, beta, gain, balanced_at, stops = 0.0, 0.0, _gain(norm), norm, False
        while True:
            # One rank's wish to stop reaches the others with the next sum, by when u is up to date.
            curvature, stopping = ranks.sum(algorithm.turn(alpha, beta), stops)
            if stopping:
                return Status.STOPPED
            if not (0 < kappa < math.inf and 0 < curvature < math.inf):
                return Status.BREAKDOWN
            alpha = kappa / curvature
            if work.is_mixed and (alpha * gain < _SHORTEST_STEP or self.iterations >= _PATIENCE):
                return Status.BREAKDOWN
            gain = _gain(norm)
            norm = algorithm.reduce_residual(alpha, gain)
            self.history.append(norm / self._b_norm)
            stops = bool(self._callback and self._callback(self.iterations, self.history[-1]))
            if norm <= target or self.iterations >= self._maxiter or (stops and ranks.size == 1):
                work.space.combine(work.u, 1.0, work.p, alpha)  # `turn` would have made this update
                return Status.STOPPED if ranks.any(stops) else None if norm <= target else Status.MAXITER
            previous, kappa = kappa, algorithm.precondition(gain)
            beta = kappa / previous
            if norm < _REBALANCE * balanced_at:
                work.balance(work.r)
                balanced_at = norm


def _gain(norm: float) -> float:
    """A power of two near 1 / norm, so that multiplying by it rounds nothing."""
    return math.ldexp(1.0, -math.frexp(norm)[1])
