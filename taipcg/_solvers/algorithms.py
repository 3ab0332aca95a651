"""The two ways to take a step of PCG: the paper's interleaved kernels, or one kernel per operation."""

from __future__ import annotations

import abc
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .workspace import Workspace


class Algorithm(abc.ABC):
    """z is M⁻¹ (gain · r), where a gain near 1 / ‖r‖ keeps z, p and q in float32's range. CG is blind to it."""

    def __init__(self, work: Workspace):
        self.work = work

    @abc.abstractmethod
    def reduce_residual(self, alpha: float, gain: float) -> float:
        """r −= α q. Returns ‖r‖."""

    @abc.abstractmethod
    def precondition(self, gain: float) -> float:
        """Find z. Returns r·z."""

    @abc.abstractmethod
    def turn(self, alpha: float, beta: float) -> float:
        """u += α p, then p = z + β p and q = A p. Returns p·q."""


class Fused(Algorithm):
    def reduce_residual(self, alpha: float, gain: float) -> float:
        return self.work.sweeps.begin(self.work.r, gain, self.work.q, alpha)

    def precondition(self, gain: float) -> float:
        return self.work.sweeps.finish() / gain

    def turn(self, alpha: float, beta: float) -> float:
        work = self.work
        return work.stencil.advance(work.u, work.p, work.q, work.sweeps.z, alpha, beta)


class Separate(Algorithm):
    def reduce_residual(self, alpha: float, gain: float) -> float:
        work = self.work
        work.space.combine(work.r, 1.0, work.q, -alpha)
        return work.space.dot(work.r, work.r) ** 0.5

    def precondition(self, gain: float) -> float:
        work = self.work
        work.sweeps.begin(work.r, gain)
        work.sweeps.finish()
        return work.space.dot(work.r, work.sweeps.z)

    def turn(self, alpha: float, beta: float) -> float:
        work = self.work
        work.space.combine(work.u, 1.0, work.p, alpha)
        work.space.combine(work.p, beta, work.sweeps.z, 1.0)
        work.matrix.multiply(work.p, work.q)
        return work.space.dot(work.p, work.q)
