"""The rules that end a solve, each by its name."""

import math

from .._device.operators import Measures
from .request import Request, Status
from .steps import DeviceSteps, Halt
from .workspace import Workspace

# Multigrid's corrections are about the right size. A step this short means that float32's rounding swamps them.
_SHORTEST_STEP = 0.02
_PATIENCE = 100  # iterations, after which a float32 cycle is suspected in any case
# Bounds on the energy of u's rounding error over u's own. Past the first, rounding has drowned u's gradients. Past the
# second, it could hide an error of a thousandth in a first guess.
_MOST_NOISE = 1e-2
_MOST_NOISE_IN_A_GUESS = 1e-6
# In units of the floor: the residual that counts as on it; the same after a pass that could not halve the residual;
# the most from which such a pass may have started; and the most for a first guess.
_ON_FLOOR, _STUCK_ON_FLOOR, _NEAR_FLOOR, _GUESS_ON_FLOOR = 2, 32, 64, 4


class Goal:
    """Judges u by its true residual."""

    def __init__(self, work: Workspace, b_norm: float, tolerance: float):
        self._work, self.b_norm, self._tolerance = work, b_norm, tolerance
        # b and A are themselves rounded, so a residual has to be this much smaller to prove anything.
        self._provable = tolerance - 2 * work.epsilon * b_norm

    def is_met(self, measures: Measures) -> bool:
        return measures.residual <= self._provable

    def target(self, norm: float, is_restart: bool) -> float:
        """For the recurrence's residual, in a pass that starts from `norm`."""
        wanted = min(self._provable, norm / 2 if is_restart else norm)
        return max(wanted, self._work.epsilon * max(norm, self.b_norm) / 4)

    def _floor(self, measures: Measures) -> float:
        """The residual that rounding u leaves."""
        return self._work.epsilon * measures.swing / 4

    def _noise(self, measures: Measures) -> float:
        """The energy of u's rounding error over u's own."""
        energy = self._work.space.dot(self._work.u, self._work.b)
        return (self._work.epsilon * measures.energy) ** 2 / energy if energy > 0 else math.inf

    def is_on_floor(self, measures: Measures, before: float) -> bool:
        """After a pass from the residual `before` that reached its target, and so left nothing but rounding.

        A pass that started far off may have left a smooth error below the floor, by its own rounding.
        """
        floor, is_stuck = self._floor(measures), measures.residual > before / 2
        started_near = before <= max(2 * self.b_norm, _NEAR_FLOOR * floor)
        return started_near and measures.residual <= floor * (_STUCK_ON_FLOOR if is_stuck else _ON_FLOOR)

    def is_drowned(self, measures: Measures) -> bool:
        return self._noise(measures) > _MOST_NOISE

    def is_good_guess(self, measures: Measures, error_energy: float) -> bool:
        """Whether a first guess is on the floor, with r·M⁻¹r, the error's energy, within rounding and the tolerance.

        Thin layers raise the floor so far that a guess could hide a smooth error below it.
        """
        if measures.residual > _GUESS_ON_FLOOR * self._floor(measures):
            return False
        work, noise = self._work, self._noise(measures)
        if not work.is_preconditioned or noise > _MOST_NOISE_IN_A_GUESS:
            return error_energy == 0
        return error_energy <= (noise + (self._tolerance / self.b_norm) ** 2) * work.space.dot(work.u, work.b)


class Progress:
    """Ends a pass of conjugate gradients, by the recurrence's residual, and keeps the history."""

    def __init__(self, work: Workspace, steps: DeviceSteps, request: Request, b_norm: float):
        self._work, self._steps, self._request, self._b_norm = work, steps, request, b_norm
        self.history, self.target = [math.nan], 0.0
        self.ending: Status | None = None  # why the last pass ended, unless it reached its target

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def is_spent(self) -> bool:
        return self.iterations >= self._request.maxiter

    def check(self, kappa: float, sigma: float) -> None:
        if not (0 < kappa < math.inf and 0 < sigma < math.inf):
            raise Halt(Status.BREAKDOWN)
        is_suspect = kappa / sigma * self._steps.gain < _SHORTEST_STEP or self.iterations >= _PATIENCE
        if self._work.is_mixed and is_suspect:
            raise Halt(Status.BREAKDOWN)

    def is_met(self, norm: float) -> bool:
        self.history.append(norm / self._b_norm)
        callback = self._request.callback
        if self._steps.may_stop(bool(callback and callback(self.iterations, self.history[-1]))):
            self.ending = Status.STOPPED
        elif self.is_spent and not norm <= self.target:
            self.ending = Status.MAXITER
        return norm <= self.target or self.ending is not None
