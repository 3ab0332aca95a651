"""Colours for columns, such that no two of a colour share a face and all of them can be solved at once."""

import itertools

import numpy as np
import scipy.sparse as sp

from .._geometry.mesh import Lattice
from .conductances import Conductances, Indices


def checkerboard(lattice: Lattice) -> Indices:
    """One panel's."""
    return ((np.arange(lattice.ny)[:, None] + np.arange(lattice.nx)) & 1).ravel()


def _by_panel(system: Conductances, lattice: Lattice) -> Indices:
    """A checkerboard on each panel, in the first two colours that suit its seams with the panels before it."""
    board, colours = checkerboard(lattice), np.full(system.columns, -1)
    seams = system.faces[:, np.not_equal(*system.faces // len(board))]
    earlier, later = np.sort(seams, axis=0)
    for panel in range(lattice.panels):
        own = later // len(board) == panel
        first = next(
            n for n in itertools.count() if ((n ^ board[later[own] % len(board)]) != colours[earlier[own]]).all()
        )
        colours.reshape(lattice.panels, -1)[panel] = first ^ board
    return colours


def _parity(system: Conductances) -> Indices:
    """Odd or even distance from a root: two colours wherever two are enough."""
    from scipy.sparse import csgraph  # slow to import, and seldom needed

    faces = system.faces.astype(np.int32)
    graph = sp.csr_array((np.ones(faces.shape[1]), tuple(faces)), shape=(system.columns,) * 2)
    roots = np.unique(csgraph.connected_components(graph, directed=False)[1], return_index=True)[1]
    return csgraph.dijkstra(graph, directed=False, indices=roots, unweighted=True, min_only=True).astype(np.intp) & 1


def colour(system: Conductances) -> Indices:
    colours = _by_panel(system, system.lattice) if system.lattice else _parity(system)
    first, second = system.faces
    # Scattered priorities, so that a long chain of clashes does not take a round per link.
    priority = np.random.default_rng(0).permutation(system.columns)
    while (clash := colours[first] == colours[second]).any():
        yields = np.zeros(system.columns, bool)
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
