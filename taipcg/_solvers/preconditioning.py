"""The host's part in setting up a preconditioner. It launches no kernel, so any thread may run it."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from .._device.cycle import Cycle, write_cycle
from .._device.space import Space
from .._discretisation import scaling
from .._discretisation.conductances import Conductances, Indices
from .._discretisation.levels import Level
from .._distributed.ranks import Ranks
from .options import PRECONDITIONERS, Options

_SINGLE = np.dtype(np.float32)


class Plan(NamedTuple):
    cycle: Cycle
    dtype: np.dtype  # in which to start running it
    shapes: list[tuple[int, ...]]  # of each level's mesh


class _AtOnce(Executor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future:
        done: Future = Future()
        done.set_result(function(*arguments, **options))
        return done


def helper_for(ranks: Ranks) -> Executor:
    """A second thread, unless there are other ranks: messages to them have to keep their order."""
    return ThreadPoolExecutor(1) if ranks.size == 1 else _AtOnce()


def _one_ahead(helper: Executor, levels: Iterator[Level]) -> Iterator[Level]:
    coming = helper.submit(next, levels, None)
    while level := coming.result():
        coming = helper.submit(next, levels, None)
        yield level


def _shape(system: Conductances) -> tuple[int, ...]:
    return system.lattice[system.lattice.panels == 1 :] if system.lattice else (system.window.total,)


def plan(
    system: Conductances, colours: Indices, space: Space, options: Options, factor: float, extremes: tuple[float, float]
) -> Plan:
    """`factor` scales the system, whose coefficients lie between `extremes`."""
    explicit = options.algorithm == "csr"
    # Rounded conductances make as good a cycle. Rounded pivots would not, nor always rounded values of z.
    rounds = options.preconditioner == "multigrid" and not explicit and scaling.fits(extremes, _SINGLE)
    factor = 1.0 if options.preconditioner == "none" else factor
    made = iter(PRECONDITIONERS[options.preconditioner](system.stored() if explicit else system, colours))
    with helper_for(system.ranks) as helper:
        arriving, kept = itertools.tee(_one_ahead(helper, made))
        cycle = write_cycle(arriving, space.layout, space.device.schedule, factor, _SINGLE if rounds else options.dtype)
    levels = list(kept)
    single = rounds and scaling.suits_single_precision(levels, extremes[1])
    shapes = [_shape(level.system) for level in levels]
    return Plan(cycle, _SINGLE if single else options.dtype, shapes)
