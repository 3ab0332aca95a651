"""What a solve returns, or raises."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._iteration.request import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of a solve.

    Attributes:
        u: the solution, or the last iterate.
        status: "converged"; "roundoff", if u is right but the dtype cannot meet a tolerance; "stopped", by the
            callback; "maxiter"; or "breakdown".
        iterations: how many were taken.
        residual: ‖b − A u‖₂ / ‖b‖₂, computed afresh from u.
        history: the relative residual at the start and after each iteration.
        seconds: the time that the call took.
        imbalance: the largest |Σ b| / Σ |b| over the bodies of a singular system, else zero.
        error: an estimate of the largest error in u, in its units; infinite if there is none.
    """

    u: Any
    status: Status
    iterations: int
    residual: float
    history: np.ndarray
    seconds: float
    imbalance: float
    error: float = math.inf

    @property
    def converged(self) -> bool:
        return self.status in (Status.CONVERGED, Status.ROUNDOFF)

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the residual history on `ax`, or on a new figure, and return the axes. `style` goes to `ax.plot`."""
        from matplotlib.ticker import MaxNLocator  # slow to import

        if ax is None:
            import matplotlib.pyplot as plt

            _, ax = plt.subplots(layout="constrained")
        ax.plot(self.history, **{"marker": ".", **style})
        if self.history.any():
            ax.set_yscale("log")
        ax.set(xlabel="iteration", ylabel="‖b − A u‖ / ‖b‖")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.grid(True, alpha=0.3)
        return ax

    def __repr__(self) -> str:
        figures = f"residual {self.residual:.2e}, error {self.error:.1e}, {self.seconds:.3g} s"
        return f"<Result: {self.status}, {self.iterations} iterations, {figures}>"


class ConvergenceError(RuntimeError):
    """A solve ran out of iterations or broke down. `result` holds the last iterate and the history."""

    def __init__(self, message: str, result: Result):
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.result)
