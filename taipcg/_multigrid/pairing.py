"""Which columns to merge: pairs that are coupled strongly, so that the smoother leaves them with nearly one value."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .._lattice import Lattice
from .._network.network import Network

_WORST_REGULAR = 5.0
_WORST_PAIR = 8.0
_NEARLY_EQUAL = 1.5
_MOST_SINGLES = 0.6


class Pairing(NamedTuple):
    parents: Indices  # the number of each own column's coarse column, or −1
    size: int  # of the coarse level
    lattice: Lattice | None = None
    badness: float = 0.0


def _badness(network: Network) -> tuple[Floats, Floats]:
    """Per face, the two columns' total conductances in series over the face's: 1 along a chain, 2 in a square grid.

    It bounds how much of an error the smoother and the merged pair can both miss. Also returns those totals.
    """
    strength = network.horizontal.depth_sum
    totals = network.columns.extend(network.totals(strength))
    first, second = totals[network.faces]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(strength > 0, first / (first + second) * second / strength, np.inf), totals


def _pair_lines(resistances: Floats) -> Indices:
    """Parents for a row of lines, given the resistances between them. An odd one out is left where it is widest."""
    lines = np.arange(len(resistances) + 1)
    if len(lines) % 2 == 0:
        return lines // 2
    gains = np.append(0, np.cumsum(resistances[1::2] - resistances[::2]))
    alone = 2 * np.flatnonzero(gains >= gains.max() - 1e-9 * resistances.sum())[-1]
    return (lines + (lines > alone)) // 2


def pair_regularly(network: Network) -> Pairing | None:
    """Pairs along the lattice's more strongly coupled axis, unless some of them are bad."""
    if network.lattice is None:
        return None
    lattice, (first, second), columns = network.lattice, network.faces, network.columns
    strength = network.horizontal.depth_sum
    badness, totals = _badness(network)
    wet = (totals[first] > 0) & (totals[second] > 0)
    options, places = [], np.stack(np.unravel_index(network.columns.numbers, lattice))
    for axis in (2, 1):
        line = places[axis, network.faces]
        along = (line[1] - line[0] == 1) & np.equal(*places[0, network.faces]) & network.is_counted
        between = columns.combine(np.bincount(line[0, along], strength[along], lattice[axis])[:-1], sum)
        lines = _pair_lines(np.divide(between.max(initial=0), between, out=np.zeros(len(between)), where=between > 0))
        inner = badness[along & wet & (lines[line[0]] == lines[line[1]])]
        count, total, bad = columns.sum(len(inner), inner.sum(), (inner > _WORST_REGULAR).any())
        if count and not bad:
            coarse, own = lattice._replace(**{lattice._fields[axis]: int(lines[-1]) + 1}), places[:, : network.size]
            parents = np.ravel_multi_index((*own[:axis], lines[own[axis]], *own[axis + 1 :]), coarse)
            # Rounded, so that the order of a sum cannot break a tie.
            options.append(Pairing(parents, math.prod(coarse), coarse, round(total / count, 9)))
    return min(options, key=lambda pairing: pairing.badness, default=None)


def _distances_along_paths(predecessors: Indices) -> Indices:
    """Each node's distance from the start of its path, by pointer jumping. A start is its own predecessor."""
    distances = (predecessors != np.arange(len(predecessors))).astype(np.intp)
    while (onward := distances[predecessors]).any():
        distances, predecessors = distances + onward, predecessors[predecessors]
    return distances


def _first_of_each(keys: Indices) -> Indices:
    return np.unique(keys, return_index=True)[1]


def parents_by_strength(network: Network) -> Indices:
    """Pairs on any mesh. Among nearly equal faces it keeps step along the columns' order, which lines pairs up."""
    badness, totals = _badness(network)
    positions = np.arange(network.size) if network.positions is None else network.positions
    totals = totals[np.argsort(positions)]
    low, high = np.sort(positions[network.faces], axis=0)
    leaders, single = np.arange(network.size), np.ones(network.size, bool)
    # Where every column has very many neighbours no pair is good, and the better half has to do.
    usable = np.flatnonzero(badness <= max(_WORST_PAIR, np.median(badness[np.isfinite(badness)])))
    usable = usable[np.lexsort((high[usable], np.round(2 * np.log2(badness[usable]))))]
    acceptable = usable
    while len(usable):
        best = np.full(network.size, np.inf)
        for side in (low, high):
            np.minimum.at(best, side[usable], badness[usable])
        good = usable[badness[usable] <= _NEARLY_EQUAL * np.minimum(best[low[usable]], best[high[usable]])]
        # One face out of each column and one in: paths, whose every other face makes a pair.
        path = good[np.sort(_first_of_each(low[good]))]
        path = path[_first_of_each(high[path])]
        predecessors = np.arange(network.size)
        predecessors[high[path]] = low[path]
        paired = path[_distances_along_paths(predecessors)[low[path]] % 2 == 0]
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
    kept = (leaders == np.arange(network.size)) & (totals > 0)
    return np.where(totals > 0, (np.cumsum(kept) - 1)[leaders], -1)[positions]
