"""The steps of conjugate gradients where ranks share the columns. An iteration takes two global sums."""

from .request import Status
from .steps import DeviceSteps, Halt


class SharedSteps(DeviceSteps):
    _kappa, _wants_to_stop = 0.0, False

    def turn(self, alpha: float, beta: float) -> float:
        sigma, wishes = self._work.space.columns.sum(super().turn(alpha, beta), self._wants_to_stop)
        if wishes:
            raise Halt(Status.STOPPED)
        return sigma

    def finish(self, alpha: float) -> None:
        super().finish(alpha)
        if self._work.space.columns.any(self._wants_to_stop):
            raise Halt(Status.STOPPED)

    def may_stop(self, is_wanted: bool) -> bool:
        """One rank's wish reaches the others with the next sum, by when u is up to date."""
        self._wants_to_stop = is_wanted
        return False

    def _squares(self, alpha: float) -> float:
        """r·z joins this sum, for the price of finding it once too often."""
        squares, self._kappa = self._work.space.columns.sum(super()._squares(alpha), super()._energy())
        return squares

    def _energy(self) -> float:
        return self._kappa
