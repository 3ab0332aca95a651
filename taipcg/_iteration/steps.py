"""The steps of conjugate gradients, on the device."""

import math
from dataclasses import dataclass, field

from .algorithms import Fused, Separate
from .request import Status
from .workspace import Workspace

# Rounding leaves a trace of the null space in r, which no step can remove. It is taken out whenever r has fallen by
# this factor, long before it could matter.
_REBALANCE = 1e-2


class Halt(Exception):
    """The iteration cannot go on. u is up to date."""

    def __init__(self, status: Status):
        self.status = status


@dataclass
class Pass:
    """What a run of conjugate gradients has found so far."""

    lengths: list[float] = field(default_factory=list)  # each step's α, as it would be with no gain
    energies: list[float] = field(default_factory=list)  # r·M⁻¹r before each step
    last_alpha: float = 0.0
    norm: float = 0.0  # the recurrence's ‖r‖

    def record(self, alpha: float, kappa: float, gain: float) -> None:
        self.lengths.append(alpha * gain)
        self.energies.append(kappa / gain)
        self.last_alpha = alpha

    def has_reduced(self, factor: float) -> bool:
        """Whether the error's energy norm has fallen by this factor."""
        return bool(self.energies) and math.sqrt(self.energies[-1] / self.energies[0]) <= factor


class DeviceSteps:
    """z is M⁻¹ (gain · r), where a gain near 1 / ‖r‖ keeps z, p and q in float32's range. CG is blind to it."""

    def __init__(self, work: Workspace):
        self._work = work
        self._algorithm = (Fused if work.method.algorithm == "fused" else Separate)(work)
        self.gain = self._norm = self._balanced_at = 1.0

    def start(self, norm: float) -> float:
        """Find z for a new r of this norm. Returns r·z."""
        self._work.balance_residual()
        self._norm = norm
        self.reduce_residual(0.0)
        self._norm = self._balanced_at = norm
        return self.precondition()

    def turn(self, alpha: float, beta: float) -> float:
        return self._algorithm.turn(alpha, beta)

    def reduce_residual(self, alpha: float) -> float:
        self.gain = math.ldexp(1.0, -math.frexp(self._norm)[1])  # a power of two rounds nothing
        self._norm = math.sqrt(self._squares(alpha)) / self.gain
        return self._norm

    def precondition(self) -> float:
        kappa = self._energy()
        self._algorithm.complete(self.gain)
        if self._norm < _REBALANCE * self._balanced_at:
            self._work.balance_residual()
            self._balanced_at = self._norm
        return kappa

    def finish(self, alpha: float) -> None:
        self._work.space.combine(self._work.u, 1.0, self._work.p, alpha)

    def may_stop(self, is_wanted: bool) -> bool:
        """Whether a callback's wish takes effect at once."""
        return is_wanted

    def _squares(self, alpha: float) -> float:
        return self._algorithm.subtract(alpha, self.gain)

    def _energy(self) -> float:
        return self._algorithm.energy(self.gain)
