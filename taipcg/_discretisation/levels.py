"""Preconditioners, each described as a list of levels to sweep over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._distributed.window import Window, by_rank
from .conductances import Coefficient, Conductances, Floats, Indices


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


def crossings(system: Conductances, colours: Indices, shares: Sequence[Shares], coarser: Window) -> list[Crossing]:
    """The transfers between levels go through faces. Send each to the ranks that own its two ends."""
    window, ranks = system.window, system.ranks
    found: list[Crossing] = []
    if ranks.size == 1:
        return found
    later, earlier = system.sides_by(window.extend(colours))
    later_owners, is_open = window.owners(window.numbers)[later], system.horizontal.depth_sum > 0
    for part in shares:
        places = part.places(earlier, len(window.numbers))
        face = np.flatnonzero((places >= 0) & is_open)
        one, other = later_owners[face], coarser.owners(part.coarse)[places[face]]
        faces, owners = np.append(face, face[one != other]), np.append(one, other[one != other])
        faces, parcels = faces[owners != ranks.rank], {}
        for rank, at in by_rank(owners[owners != ranks.rank]):
            face, used = faces[at], places[faces[at]]
            weights = None if part.weights is None else part.weights[used]
            parcels[rank] = Crossing(
                window.numbers[later[face]], part.coarse[used], system.horizontal.take(face), weights
            )
        found += ranks.deliver(parcels).values()
    return found


@dataclass(frozen=True)
class Level:
    """Columns that are solved colour by colour, each seeing its neighbours' latest values."""

    system: Conductances
    colours: Indices
    shares: Sequence[Shares] = ()
    crossings: Sequence[Crossing] = ()

    @cached_property
    def excess(self) -> Coefficient:
        return self.system.line_excess()


def _uncoupled(system: Conductances, vertical: Coefficient, mass: Coefficient) -> list[Level]:
    no_faces = Coefficient(np.zeros((0, 0)), np.zeros((0, system.nz)))
    columns = replace(system, faces=system.faces[:, :0], horizontal=no_faces, vertical=vertical, mass=mass)
    return [Level(columns.stored() if mass.profiles is None else columns, np.zeros(system.columns, np.intp))]


def identity(system: Conductances, colours: Indices) -> list[Level]:
    one = Coefficient.product(np.ones(system.columns), np.ones(system.nz))
    return _uncoupled(system, one.scaled(0.0), one)


def line(system: Conductances, colours: Indices) -> list[Level]:
    return _uncoupled(system, system.vertical, system.line_excess())


def line_ssor(system: Conductances, colours: Indices) -> list[Level]:
    return [Level(system, colours)]
