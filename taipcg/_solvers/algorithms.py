"""The two ways to take a step of PCG: the paper's interleaved kernels, or one kernel per operation."""

from __future__ import annotations

import abc
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .workspace import Workspace


class Algorithm(abc.ABC):
    """z is M⁻¹ (gain · r), where a gain near 1 / ‖r‖ keeps z, p and q in float32's range. CG is blind to it."""

    def __init__(self, work: Workspace):
        self.work, self._ranks, self._kappa = work, work.space.ranks, 0.0

    def reduce_residual(self, alpha: float, gain: float) -> float:
        """r −= α q. Returns ‖r‖."""
        squares = self._subtract(alpha, gain)
        if self._ranks.size > 1:  # r·z joins this sum, for the price of finding it once too often
            squares, self._kappa = self._ranks.sum(squares, self._energy(gain))
        return squares**0.5 / gain

    def precondition(self, gain: float) -> float:
        """Find z. Returns r·z."""
        kappa = self._kappa if self._ranks.size > 1 else self._energy(gain)
        self._complete()
        return kappa

    # The sums of these four are this rank's share.

    @abc.abstractmethod
    def _subtract(self, alpha: float, gain: float) -> float:
        """r −= α q. Returns ‖gain · r‖²."""

    @abc.abstractmethod
    def _energy(self, gain: float) -> float:
        """Find enough of z to return r·z."""

    @abc.abstractmethod
    def _complete(self) -> None:
        """Find the rest of z."""

    @abc.abstractmethod
    def turn(self, alpha: float, beta: float) -> float:
        """u += α p, then p = z + β p and q = A p. Returns p·q."""


class Fused(Algorithm):
    def _subtract(self, alpha: float, gain: float) -> float:
        return self.work.sweeps.open(self.work.r, gain, self.work.q, alpha)

    def _energy(self, gain: float) -> float:
        return self.work.sweeps.descend() / gain

    def _complete(self) -> None:
        self.work.sweeps.ascend()

    def turn(self, alpha: float, beta: float) -> float:
        work = self.work
        return work.stencil.advance(work.u, work.p, work.q, work.sweeps.z, alpha, beta)


class Separate(Algorithm):
    def _subtract(self, alpha: float, gain: float) -> float:
        work = self.work
        work.space.combine(work.r, 1.0, work.q, -alpha)
        return work.space.own_dot(work.r, work.r) * gain * gain

    def _energy(self, gain: float) -> float:
        work = self.work
        work.sweeps.apply(work.r, gain)
        return work.space.own_dot(work.r, work.sweeps.z)

    def _complete(self) -> None:
        pass

    def turn(self, alpha: float, beta: float) -> float:
        work = self.work
        work.space.combine(work.u, 1.0, work.p, alpha)
        work.space.combine(work.p, beta, work.sweeps.z, 1.0)
        work.stencil.fill_ghosts(work.p)
        work.matrix.multiply(work.p, work.q)
        return work.space.own_dot(work.p, work.q)
