"""The host's part in setting up a preconditioner. It launches no kernel, so any thread may run it."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Indices
from .._device.cycle import Cycle, write_cycle
from .._device.space import Space
from .._multigrid import levels as simple
from .._multigrid.coarsening import Coarsening
from .._multigrid.levels import Level
from .._multigrid.on_ranks import SharedCoarsening
from .._network.columns import Columns
from .._network.network import Network
from . import scaling
from .request import Method

_SINGLE = np.dtype(np.float32)


class Prepared(NamedTuple):
    cycle: Cycle
    dtype: np.dtype  # in which to start running it
    levels: list[str]  # the shape of each


class _AtOnce(Executor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future:
        done: Future = Future()
        done.set_result(function(*arguments, **options))
        return done


def helper_for(columns: Columns) -> Executor:
    """A second thread, unless the columns are shared: messages have to keep their order."""
    return _AtOnce() if columns.is_shared else ThreadPoolExecutor(1)


def _one_ahead(helper: Executor, levels: Iterator[Level]) -> Iterator[Level]:
    coming = helper.submit(next, levels, None)
    while level := coming.result():
        coming = helper.submit(next, levels, None)
        yield level


def _shape(network: Network) -> str:
    plan = network.lattice[network.lattice.panels == 1 :] if network.lattice else (network.columns.total,)
    return " × ".join(map(str, (network.nz, *plan)))


def coarsening_for(network: Network) -> Coarsening:
    return SharedCoarsening() if network.columns.is_shared else Coarsening()


def _levels(preconditioner: str, network: Network, colours: Indices) -> Iterable[Level]:
    if preconditioner == "multigrid":
        return coarsening_for(network).levels(network, colours)
    make = {"line": simple.line, "line-ssor": simple.line_ssor, "none": simple.identity}[preconditioner]
    return make(network, colours)


def prepare(
    network: Network, colours: Indices, space: Space, method: Method, factor: float, extremes: tuple[float, float]
) -> Prepared:
    """`factor` scales the network, whose coefficients lie between `extremes`."""
    explicit = method.algorithm == "csr"
    # Rounded conductances make as good a cycle. Rounded pivots would not, nor always rounded values of z.
    rounds = method.preconditioner == "multigrid" and not explicit and scaling.fits(extremes, _SINGLE)
    factor = 1.0 if method.preconditioner == "none" else factor
    made = iter(_levels(method.preconditioner, network.stored() if explicit else network, colours))
    with helper_for(network.columns) as helper:
        arriving, kept = itertools.tee(_one_ahead(helper, made))
        cycle = write_cycle(arriving, space.layout, space.device.schedule, factor, _SINGLE if rounds else method.dtype)
    levels = list(kept)
    single = rounds and scaling.suits_single_precision(levels, extremes[1])
    shapes = [_shape(level.network) for level in levels]
    return Prepared(cycle, _SINGLE if single else method.dtype, shapes)
