"""Preconditioners, each described as a list of levels to sweep over."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .conductances import Coefficient, Conductances, Floats, Indices


class Shares(NamedTuple):
    """Part of the interpolation from the next level: each of these fine columns takes a share of a coarse one."""

    fine: Indices
    coarse: Indices
    weights: Floats | None = None  # (columns, nz), or None for the whole


@dataclass(frozen=True)
class Level:
    """Columns that are solved colour by colour, each seeing its neighbours' latest values."""

    system: Conductances
    colours: Indices
    shares: Sequence[Shares] = ()

    @cached_property
    def excess(self) -> Coefficient:
        return self.system.line_excess()


def _uncoupled(system: Conductances, vertical: Coefficient, mass: Coefficient) -> list[Level]:
    no_faces = Coefficient(np.zeros((0, 0)), np.zeros((0, system.nz)))
    columns = Conductances(system.nz, system.faces[:, :0], no_faces, vertical, mass, system.lattice, system.order)
    return [Level(columns.stored() if mass.profiles is None else columns, np.zeros(system.columns, np.intp))]


def identity(system: Conductances, colours: Indices) -> list[Level]:
    one = Coefficient.product(np.ones(system.columns), np.ones(system.nz))
    return _uncoupled(system, one.scaled(0.0), one)


def line(system: Conductances, colours: Indices) -> list[Level]:
    return _uncoupled(system, system.vertical, system.line_excess())


def line_ssor(system: Conductances, colours: Indices) -> list[Level]:
    return [Level(system, colours)]
