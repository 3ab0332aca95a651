"""Which columns to merge: pairs that are coupled strongly, so that the smoother leaves them with nearly one value."""

from typing import NamedTuple

import numpy as np

from .._geometry.mesh import Lattice
from .conductances import Conductances, Floats, Indices

_WORST_REGULAR = 5.0
_WORST_PAIR = 8.0
_NEARLY_EQUAL = 1.5
_MOST_SINGLES = 0.6
_BARRIER = 100.0


class Pairing(NamedTuple):
    parents: Indices  # each column's coarse column, or −1
    lattice: Lattice | None = None
    badness: float = 0.0


def _badness(system: Conductances) -> tuple[Floats, Floats]:
    """Per face, the two columns' total conductances in series over the face's: 1 along a chain, 2 in a square grid.

    It bounds how much of an error the smoother and the merged pair can both miss. Also returns those totals.
    """
    strength = system.horizontal.depth_sum
    totals = system.totals(strength)
    first, second = totals[system.faces]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(strength > 0, first / (first + second) * second / strength, np.inf), totals


def has_deep_barriers(system: Conductances) -> bool:
    """Whether many faces are nearly closed at all depths. Only pairing by strength keeps the islands between them."""
    return bool((_badness(system)[0][system.horizontal.depth_sum > 0] > _BARRIER).mean() > 0.01)


def _pair_lines(resistances: Floats) -> Indices:
    """Parents for a row of lines, given the resistances between them. An odd one out is left where it is widest."""
    lines = np.arange(len(resistances) + 1)
    if len(lines) % 2 == 0:
        return lines // 2
    gains = np.append(0, np.cumsum(resistances[1::2] - resistances[::2]))
    alone = 2 * np.flatnonzero(gains >= gains.max() - 1e-9 * resistances.sum())[-1]
    return (lines + (lines > alone)) // 2


def pair_regularly(system: Conductances) -> Pairing | None:
    """Pairs along the lattice's more strongly coupled axis, unless some of them are bad."""
    if system.lattice is None:
        return None
    (panels, ny, nx), (first, second) = system.lattice, system.faces
    strength = system.horizontal.depth_sum
    badness, totals = _badness(system)
    wet = (totals[first] > 0) & (totals[second] > 0)
    options = []
    panel, row, place = np.unravel_index(system.faces, system.lattice)
    for axis, line in ((1, place), (0, row)):
        along = (line[1] - line[0] == 1) & (panel[0] == panel[1])
        between = np.bincount(line[0, along], strength[along], system.lattice[1 + axis])[:-1]
        lines = _pair_lines(np.divide(between.max(initial=0), between, out=np.zeros(len(between)), where=between > 0))
        inner = badness[along & wet & (lines[line[0]] == lines[line[1]])]
        if len(inner) and inner.max() <= _WORST_REGULAR:
            j, i = (np.arange(ny), lines) if axis else (lines, np.arange(nx))
            coarse = Lattice(panels, int(j[-1]) + 1, int(i[-1]) + 1)
            parents = (np.arange(panels)[:, None, None] * coarse.ny + j[:, None]) * coarse.nx + i
            options.append(Pairing(parents.ravel(), coarse, float(inner.mean())))
    return min(options, key=lambda pairing: pairing.badness, default=None)


def _ranks_along_paths(predecessors: Indices) -> Indices:
    """Each node's distance from the start of its path, by pointer jumping. A start is its own predecessor."""
    ranks = (predecessors != np.arange(len(predecessors))).astype(np.intp)
    while (onward := ranks[predecessors]).any():
        ranks, predecessors = ranks + onward, predecessors[predecessors]
    return ranks


def _first_of_each(keys: Indices) -> Indices:
    return np.unique(keys, return_index=True)[1]


def pair_by_strength(system: Conductances) -> Pairing:
    """Pairs on any mesh. Among nearly equal faces it keeps step along the columns' order, which lines pairs up."""
    badness, totals = _badness(system)
    order = np.arange(system.columns) if system.order is None else system.order
    rank, totals = np.argsort(order), totals[order]
    low, high = np.sort(rank[system.faces], axis=0)
    leaders, single = np.arange(system.columns), np.ones(system.columns, bool)
    # Where every column has very many neighbours no pair is good, and the better half has to do.
    usable = np.flatnonzero(badness <= max(_WORST_PAIR, np.median(badness[np.isfinite(badness)])))
    usable = usable[np.lexsort((high[usable], np.round(2 * np.log2(badness[usable]))))]
    acceptable = usable
    while len(usable):
        best = np.full(system.columns, np.inf)
        for side in (low, high):
            np.minimum.at(best, side[usable], badness[usable])
        good = usable[badness[usable] <= _NEARLY_EQUAL * np.minimum(best[low[usable]], best[high[usable]])]
        # One face out of each column and one in: paths, whose every other face makes a pair.
        path = good[np.sort(_first_of_each(low[good]))]
        path = path[_first_of_each(high[path])]
        predecessors = np.arange(system.columns)
        predecessors[high[path]] = low[path]
        paired = path[_ranks_along_paths(predecessors)[low[path]] % 2 == 0]
        leaders[high[paired]] = low[paired]
        single[low[paired]] = single[high[paired]] = False
        usable = usable[single[low[usable]] & single[high[usable]]]
    if np.count_nonzero(single & (totals > 0)) > _MOST_SINGLES * np.count_nonzero(totals):
        # Round a hub, nearly all columns find their only partner taken, so they join its pair.
        faces = acceptable[single[low[acceptable]] != single[high[acceptable]]]
        joining, joined = np.where(single[low[faces]], (low[faces], high[faces]), (high[faces], low[faces]))
        first = _first_of_each(joining)
        leaders[joining[first]] = leaders[joined[first]]
    # The smoother solves a column without neighbours exactly.
    kept = (leaders == np.arange(system.columns)) & (totals > 0)
    return Pairing(np.where(totals > 0, (np.cumsum(kept) - 1)[leaders], -1)[rank])
