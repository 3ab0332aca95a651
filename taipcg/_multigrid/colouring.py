"""Colours for columns, such that no two of a colour share a face and all of them can be solved at once."""

import itertools

import numpy as np
import scipy.sparse as sp

from .._arrays import Indices
from .._lattice import Lattice
from .._network.network import Network


def checkerboard(lattice: Lattice) -> Indices:
    """One panel's."""
    return ((np.arange(lattice.ny)[:, None] + np.arange(lattice.nx)) & 1).ravel()


def _by_panel(network: Network, lattice: Lattice) -> Indices:
    """A checkerboard on each panel, in the first two colours that suit its seams with the panels before it."""
    panel, row, place = np.unravel_index(network.columns.numbers, lattice)
    board, firsts = (row + place) & 1, np.zeros(lattice.panels, np.intp)
    if lattice.panels > 1:
        later, earlier = network.sides_by(panel)[:, np.not_equal(*panel[network.faces])]
        kinds = np.unique(np.stack([panel[later], panel[earlier], board[later] ^ board[earlier]], axis=1), axis=0)
        later, earlier, differs = network.columns.combine(kinds, lambda parts: np.unique(np.vstack(parts), axis=0)).T
        for n in range(lattice.panels):
            clashing = (firsts[earlier] ^ differs)[later == n]
            firsts[n] = next(first for first in itertools.count() if first not in clashing)
    return firsts[panel] ^ board


def _parity(network: Network) -> Indices:
    """Odd or even distance from a root: two colours wherever two are enough."""
    from scipy.sparse import csgraph  # slow to import, and seldom needed

    faces = network.faces.astype(np.int32)
    graph = sp.csr_array((np.ones(faces.shape[1]), tuple(faces)), shape=(network.size,) * 2)
    roots = np.unique(csgraph.connected_components(graph, directed=False)[1], return_index=True)[1]
    return csgraph.dijkstra(graph, directed=False, indices=roots, unweighted=True, min_only=True).astype(np.intp) & 1


def without_clashes(network: Network) -> Indices:
    colours = _by_panel(network, network.lattice) if network.lattice else _parity(network)
    first, second = network.faces
    # Scattered priorities, so that a long chain of clashes does not take a round per link.
    priority = np.random.default_rng(0).permutation(network.size)
    while (clash := colours[first] == colours[second]).any():
        yields = np.zeros(network.size, bool)
        yields[np.where(priority[first[clash]] < priority[second[clash]], first[clash], second[clash])] = True
        near = yields[first] | yields[second]
        first, second = first[near], second[near]
        # Each column that yields takes the first colour that no neighbour has.
        taken = np.zeros((np.count_nonzero(yields), colours.max() + 2), bool)
        row = np.cumsum(yields) - 1
        for own, other in ((first, second), (second, first)):
            taken[row[own[yields[own]]], colours[other[yields[own]]]] = True
        colours[yields] = taken.argmin(axis=1)
    return np.unique(colours, return_inverse=True)[1] if colours.max() > 1 else colours


def by_lattice(network: Network) -> Indices | None:
    """Checkerboards for the own columns, unless two of a colour would touch."""
    if network.lattice is None:
        return None
    colours = _by_panel(network, network.lattice)
    return None if network.columns.any(np.equal(*colours[network.faces]).any()) else colours[: network.size]
