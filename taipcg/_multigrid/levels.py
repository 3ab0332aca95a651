"""Preconditioners, each described as a list of levels to sweep over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .._network.coefficient import Coefficient
from .._network.network import Network


class Shares(NamedTuple):
    """Part of the interpolation from the next level: each of these fine columns takes a share of a coarse one."""

    fine: Indices  # own columns
    coarse: Indices  # numbers
    weights: Floats | None = None  # (columns, nz), or None for the whole

    def places(self, columns: Indices, size: int) -> Indices:
        """Where each of some columns, of a window of that size, stands in `fine`, or −1."""
        places = np.full(size, -1)
        places[self.fine] = np.arange(len(self.fine))
        return places[columns]


class Crossing(NamedTuple):
    """Faces whose earlier column another rank owns. Each joins its later column to a coarse one; both are numbers."""

    later: Indices
    coarse: Indices
    conductances: Coefficient
    weights: Floats | None


@dataclass(frozen=True)
class Level:
    """Columns that are solved colour by colour, each seeing its neighbours' latest values."""

    network: Network
    colours: Indices
    shares: Sequence[Shares] = ()
    crossings: Sequence[Crossing] = ()

    @cached_property
    def excess(self) -> Coefficient:
        return self.network.line_excess()


def _uncoupled(network: Network, vertical: Coefficient, mass: Coefficient) -> list[Level]:
    no_faces = Coefficient(np.zeros((0, 0)), np.zeros((0, network.nz)))
    columns = replace(network, faces=network.faces[:, :0], horizontal=no_faces, vertical=vertical, mass=mass)
    return [Level(columns.stored() if mass.profiles is None else columns, np.zeros(network.size, np.intp))]


def identity(network: Network, colours: Indices) -> list[Level]:
    one = Coefficient.product(np.ones(network.size), np.ones(network.nz))
    return _uncoupled(network, one.scaled(0.0), one)


def line(network: Network, colours: Indices) -> list[Level]:
    return _uncoupled(network, network.vertical, network.line_excess())


def line_ssor(network: Network, colours: Indices) -> list[Level]:
    return [Level(network, colours)]
