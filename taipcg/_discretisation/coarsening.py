"""Multigrid levels: columns are merged or dropped, and layers never are."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._distributed.window import Directory, Window
from .colouring import colour
from .conductances import Coefficient, Conductances, Indices
from .interpolation import interpolate, is_rough
from .levels import Level, Shares, crossings
from .moving import moved, on_fewer_ranks
from .pairing import Pairing, has_deep_barriers, pair_by_strength, pair_regularly
from .tridiagonal import solve_columns

# Pairs this good mean that their axis is coupled more than twice as strongly as the other, which then has to wait.
_ONE_DIRECTION = 1.55
_SAMPLED_COLUMNS = 1024


def _summing(targets: Indices, size: int) -> sp.csc_array:
    """The matrix that adds each item to its target, or drops it if that is −1."""
    kept = targets >= 0
    starts = np.concatenate([[0], np.cumsum(kept)])
    return sp.csc_array((np.ones(starts[-1]), targets[kept], starts), shape=(size, len(targets)))


def _united(system: Conductances, pairing: Pairing) -> tuple[Conductances, Indices, Indices]:
    """The system with no pair split between ranks, the parents of its window's columns, and the own coarse columns."""
    ranks, parents = system.ranks, pairing.parents
    if ranks.size == 1:
        return system, parents, np.arange(pairing.size)
    destinations, merged = np.full(len(parents), ranks.rank), parents >= 0
    destinations[merged] = Directory(ranks, pairing.size, parents[merged]).owners(parents[merged])
    united = moved(system, destinations)
    parents = system.window.pull(parents, united.window.numbers)
    return united, parents, np.setdiff1d(parents[: united.columns], -1)


def _merge(system: Conductances, pairing: Pairing) -> Conductances:
    """The system on merged pairs. Mass and vertical terms add up, and faces act as on a grid of the larger cells."""
    (system, parents, own), size = _united(system, pairing), pairing.size
    ends = parents[system.faces]
    low, high = np.minimum(*ends), np.maximum(*ends)
    outer = (low != high) & (low >= 0)
    if pairing.lattice is None:
        outer &= system.horizontal.depth_sum > 0
    keys, outer_face = np.unique(low[outer] * size + high[outer], return_inverse=True)
    faces, face = np.stack(np.divmod(keys, size)), np.full(len(outer), -1)
    face[outer] = outer_face
    window = Window(system.ranks, size, own, faces)
    faces = window.index(faces)
    summed = system.horizontal.mapped(_summing(face, len(keys)))
    within = system.horizontal.mapped(_summing(window.index(np.where(low == high, low, -1)), len(own)))

    # Where only one column of a pair touches a face, the flow also crosses half of the pair's inner resistance.
    inside = window.extend(within.depth_sum)
    half_inside = np.divide(0.5, inside, out=np.zeros(len(inside)), where=inside > 0)
    added = np.zeros(len(keys))
    members = np.where(ends[0] < ends[1], system.faces, system.faces[::-1])[:, outer]
    for side, member in zip(faces, members, strict=True):
        one = np.empty(len(keys), np.intp)
        one[outer_face] = member
        end_on = np.bincount(outer_face, member != one[outer_face], len(keys)) == 0
        added += half_inside[side] * end_on
    factor = np.maximum(1 / (1 + summed.depth_sum * added), 0.5)[:, None]

    adding = _summing(window.index(parents[: system.columns]), len(own))
    horizontal = Coefficient(summed.plans * factor, summed.profiles)
    vertical, mass = system.vertical.mapped(adding), system.mass.mapped(adding)
    return Conductances(system.nz, faces, horizontal, vertical, mass, window, pairing.lattice)


def _aggregate(system: Conductances, is_finest: bool) -> tuple[list[Shares], Conductances]:
    """Merge columns in pairs, and perhaps merge the pairs again.

    Irregular fours can double the iterations, so they are made only from the finest level, where they save memory.
    """
    first = pair_regularly(system) or pair_by_strength(system)
    merged, coarse = np.flatnonzero(first.parents >= 0), _merge(system, first)
    parents = first.parents[merged]
    if system.ranks.any(coarse.horizontal.depth_sum.any()) and not (first.lattice and first.badness < _ONE_DIRECTION):
        second = pair_regularly(coarse) or (pair_by_strength(coarse) if is_finest else None)
        if second:
            parents, coarse = coarse.window.pull(second.parents, parents), _merge(coarse, second)
    return [Shares(merged[parents >= 0], parents[parents >= 0])], coarse


def _needs_coarser(system: Conductances) -> bool:
    """Whether some cell's value depends more on other columns than on the mass terms of its own."""
    window = system.window
    if system.ranks.any((system.totals(system.horizontal.depth_sum) > system.mass.depth_sum).any()):
        return True
    # A column's mass may lie in a few levels, such as the top one, and fail to reach the others.
    sideways = system.horizontal.mapped(system.incidence())
    numbers = np.random.default_rng(0).choice(window.total, min(window.total, _SAMPLED_COLUMNS), replace=False)
    sample = window.index(numbers[window.owns(numbers)])
    vertical, pull, mass = (part.take(sample).dense() for part in (system.vertical, sideways, system.mass))
    return system.ranks.any((pull > mass).any() and solve_columns(vertical, pull + mass, pull).max() > 0.5)


def multigrid(system: Conductances, colours: Indices) -> Iterator[Level]:
    """Finest first. Levels that interpolate come before any that merge. They do not depend on the number of ranks."""
    interpolates, is_finest = is_rough(system), True
    while _needs_coarser(system):
        interpolated = interpolate(system) if interpolates and not has_deep_barriers(system) else None
        shares, coarse = interpolated or _aggregate(system, is_finest)
        coarse = on_fewer_ranks(coarse)
        yield Level(system, colours, shares, crossings(system, colours, shares, coarse.window))
        system, colours, interpolates, is_finest = coarse, colour(coarse), interpolated is not None, False
    yield Level(system, colours)
