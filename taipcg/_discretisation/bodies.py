"""Floating bodies: connected sets of cells that nothing grounds. Each adds a constant to the null space."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .conductances import Coefficient, Conductances, Indices


class Segments(NamedTuple):
    """Runs of levels within columns."""

    column: Indices
    first: Indices
    end: Indices
    body: Indices
    shared: int  # the first bodies span ranks, and have the same numbers on all


def _is_positive(coefficient: Coefficient, starts: Indices) -> np.ndarray:
    """Whether a coefficient is positive anywhere in each slab of levels."""
    if coefficient.profiles is None:
        return coefficient.plans > 0
    return (coefficient.plans > 0) @ np.logical_or.reduceat(coefficient.profiles > 0, starts, axis=1)


def _components(size: int, first: Indices, second: Indices, grounded: np.ndarray) -> tuple[Indices, np.ndarray]:
    """Each node's component, and whether each component floats."""
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    graph = sp.coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    count, component = connected_components(graph, directed=False) if size else (0, np.zeros(0))
    return component.astype(np.intp), np.bincount(component.astype(np.intp), grounded, count) == 0


def _join_pieces(parts: list[Any]) -> list[tuple[Indices, int]]:
    """Given each rank's pieces that touch others, their bodies, or −1 if grounded, and how many of those float."""
    links, pieces, floating = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    first, second = np.searchsorted(pieces, links)
    component, floats = _components(len(pieces), first, second, ~floating)
    bodies = np.where(floats, np.cumsum(floats) - 1, -1)[component]
    return [(bodies[np.searchsorted(pieces, own)], int(floats.sum())) for _, own, _ in parts]


def _number_bodies(system: Conductances, piece: Indices, floats: np.ndarray, opened: np.ndarray) -> tuple[Indices, int]:
    """The body of each of this rank's connected pieces, or −1, and how many bodies span ranks."""
    bodies, shared, is_inner = np.full(len(floats), -1), 0, np.ones(len(floats), bool)
    if system.ranks.size > 1:
        start = system.ranks.rank << 32
        labels = system.window.extend(start + piece)
        face, slab = np.nonzero(opened & (system.faces.max(axis=0) >= system.columns)[:, None])
        links = np.unique(labels[np.sort(system.faces[:, face], axis=0), slab], axis=1)
        outer = np.unique(links[0]) - start
        bodies[outer], shared = system.ranks.ask_first((links, start + outer, floats[outer]), _join_pieces)
        is_inner[outer] = False
    bodies[floats & is_inner] = shared + np.arange(np.count_nonzero(floats & is_inner))
    return bodies, shared


def floating_bodies(system: Conductances, free: np.ndarray | None) -> Segments | None:
    """`free` marks, as (columns, nz), the cells that are solved for, if not all are."""
    # In product form, levels that every column joins are one slab, which keeps this search two-dimensional.
    vertical, starts = system.vertical, np.arange(system.nz)
    if vertical.profiles is not None and free is None and not system.ranks.any(not vertical.plans.all()):
        starts = np.flatnonzero(np.roll(vertical.profiles[0], 1) == 0)
        joined = np.zeros((system.columns, len(starts)), bool)
    else:
        joined = vertical.dense() > 0
    begins = ~np.roll(joined, 1, axis=1)
    segment = (np.cumsum(begins) - 1).reshape(begins.shape)
    grounded = np.zeros(np.count_nonzero(begins), bool)
    grounded[segment[_is_positive(system.mass, starts)]] = True
    if free is not None:
        grounded[segment[~free]] = True
    if not system.ranks.any(not grounded.all()):
        return None

    opened, inner = _is_positive(system.horizontal, starts), np.flatnonzero(system.faces.max(axis=0) < system.columns)
    (first, second), between = system.faces[:, inner], opened[inner]
    # An open face just above another, between the same two segments, adds nothing.
    face, slab = np.nonzero(between & (begins[first] | begins[second] | ~np.roll(between, 1, axis=1)))
    piece, floats = _components(len(grounded), segment[first[face], slab], segment[second[face], slab], grounded)
    bodies, shared = _number_bodies(system, piece[segment], floats, opened)
    if not system.ranks.any((bodies >= 0).any()):
        return None
    column, slab = np.nonzero(begins)
    end, kept = np.roll(starts[slab], -1), bodies[piece] >= 0
    end[end == 0] = system.nz
    return Segments(column[kept], starts[slab][kept], end[kept], bodies[piece][kept], shared)
