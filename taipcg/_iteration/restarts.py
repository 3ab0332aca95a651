"""Passes of conjugate gradients, each from the true residual, until u is good enough."""

import math

from .._device.operators import Measures
from .pcg import conjugate_gradients
from .request import Status
from .steps import DeviceSteps, Halt
from .stopping import Goal, Progress
from .workspace import Workspace


def iterate(
    work: Workspace, steps: DeviceSteps, goal: Goal, progress: Progress, measures: Measures
) -> tuple[Status, Measures]:
    """The workspace holds b, a first u, and its residual r, which has these measures."""
    before = None  # the residual from which the last pass started, if it reached its target
    while True:
        norm = measures.residual
        progress.history[-1] = norm / goal.b_norm
        if goal.is_met(measures):
            return Status.CONVERGED, measures
        if not math.isfinite(norm):
            return Status.BREAKDOWN, measures
        if before is not None and goal.is_on_floor(measures, before):
            return Status.BREAKDOWN if goal.is_drowned(measures) else Status.ROUNDOFF, measures
        kappa = steps.start(norm)
        if not progress.iterations and goal.is_good_guess(measures, kappa / steps.gain):
            return Status.ROUNDOFF, measures
        if progress.ending or progress.is_spent:
            return progress.ending or Status.MAXITER, measures

        progress.target = goal.target(norm, is_restart=progress.iterations > 0)
        try:
            conjugate_gradients(steps, progress, kappa)
        except Halt as halt:
            progress.ending = halt.status
        before = None if progress.ending else norm
        if progress.ending == Status.BREAKDOWN and work.is_mixed:
            work.widen()
            progress.ending = None
        measures = work.measure()
