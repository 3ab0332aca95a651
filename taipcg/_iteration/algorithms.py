"""The two ways to run a step's kernels: interleaved, as in the paper, or one for each operation.

z is M⁻¹ (gain · r). Sums are over the own columns.
"""

import abc

from .workspace import Workspace


class Algorithm(abc.ABC):
    def __init__(self, work: Workspace):
        self.work = work

    @abc.abstractmethod
    def subtract(self, alpha: float, gain: float) -> float:
        """r −= α q. Returns ‖gain · r‖²."""

    @abc.abstractmethod
    def energy(self, gain: float) -> float:
        """Find enough of z to return r·z."""

    @abc.abstractmethod
    def complete(self, gain: float) -> None:
        """Find the rest of z."""

    @abc.abstractmethod
    def turn(self, alpha: float, beta: float) -> float:
        """u += α p, then p = z + β p and q = A p. Returns p·q."""


class Fused(Algorithm):
    def subtract(self, alpha: float, gain: float) -> float:
        return self.work.sweeps.open(self.work.r, gain, self.work.q, alpha)

    def energy(self, gain: float) -> float:
        return self.work.sweeps.descend() / gain

    def complete(self, gain: float) -> None:
        self.work.sweeps.ascend(self.work.r, gain)

    def turn(self, alpha: float, beta: float) -> float:
        work = self.work
        return work.stencil.advance(work.u, work.p, work.q, work.sweeps.z, alpha, beta)


class Separate(Algorithm):
    def subtract(self, alpha: float, gain: float) -> float:
        work = self.work
        work.space.combine(work.r, 1.0, work.q, -alpha)
        return work.space.own_dot(work.r, work.r) * gain * gain

    def energy(self, gain: float) -> float:
        work = self.work
        work.sweeps.apply(work.r, gain)
        return work.space.own_dot(work.r, work.sweeps.z)

    def complete(self, gain: float) -> None:
        pass

    def turn(self, alpha: float, beta: float) -> float:
        work = self.work
        work.space.combine(work.u, 1.0, work.p, alpha)
        work.space.combine(work.p, beta, work.sweeps.z, 1.0)
        work.stencil.fill_ghosts(work.p)
        work.matrix.multiply(work.p, work.q)
        return work.space.own_dot(work.p, work.q)
