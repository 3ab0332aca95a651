"""Mass terms that are only the rounding error of a matrix's row sums."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .bodies import Bodies
from .coefficient import Coefficient
from .network import Network

_NOISE = 8 * np.finfo(np.float64).eps  # of the conductances in a row
_SMALL = 1e-3  # of the horizontal ones


def _peak(coefficient: Coefficient) -> float:
    return float(coefficient.plans.max(initial=0.0))


def without_noise(network: Network, floating: Callable[[Network], Bodies | None]) -> Coefficient | None:
    """The mass terms, but none in a body that has nothing else to hold it; or None if there is no such body.

    A term is noise if it is below the rounding of its cell's horizontal conductances. Very thin layers can hide a real
    term below that of their vertical ones, so there it also has to be small, and lack digits as a cancelled sum does.
    """
    plans, columns = network.mass.plans, network.columns
    largest = 4 * _peak(network.horizontal) + 2 * _peak(network.vertical)
    if not columns.any(((plans > 0) & (plans <= _NOISE * largest)).any()):
        return None
    mass, vertical = network.mass.dense(), network.vertical.dense()
    sideways = network.horizontal.mapped(network.incidence()).dense()
    may_be_cancelled = (mass.view(np.uint64) % 256 == 0) & (mass <= _SMALL * sideways)
    scale = sideways + may_be_cancelled * (vertical + np.roll(vertical, 1, axis=1))
    bodies = floating(replace(network.stored(), mass=Coefficient(mass * (mass > _NOISE * scale))))
    if bodies is None:
        return None
    changes = np.zeros((network.size, network.nz + 1), np.int8)
    changes[bodies.column, bodies.first] += 1
    changes[bodies.column, bodies.end] -= 1
    floats = np.cumsum(changes[:, :-1], axis=1) > 0
    return Coefficient(mass * ~floats) if columns.any(mass[floats].any()) else None
