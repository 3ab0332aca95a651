"""Floating bodies: connected sets of cells that nothing grounds. Each adds a constant to the null space."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .conductances import Coefficient, Conductances, Indices


class Segments(NamedTuple):
    """Runs of levels within columns."""

    column: Indices
    first: Indices
    end: Indices
    body: Indices


def _is_positive(coefficient: Coefficient, starts: Indices) -> np.ndarray:
    """Whether a coefficient is positive anywhere in each slab of levels."""
    if coefficient.profiles is None:
        return coefficient.plans > 0
    return (coefficient.plans > 0) @ np.logical_or.reduceat(coefficient.profiles > 0, starts, axis=1)


def floating_bodies(system: Conductances, free: np.ndarray | None) -> Segments | None:
    """`free` marks, as (columns, nz), the cells that are solved for, if not all are."""
    # In product form, levels that every column joins are one slab, which keeps this search two-dimensional.
    vertical, starts = system.vertical, np.arange(system.nz)
    if vertical.profiles is not None and vertical.plans.all() and free is None:
        starts = np.flatnonzero(np.roll(vertical.profiles[0], 1) == 0)
        joined = np.zeros((system.columns, len(starts)), bool)
    else:
        joined = vertical.dense() > 0
    begins = ~np.roll(joined, 1, axis=1)
    segment = (np.cumsum(begins) - 1).reshape(begins.shape)
    grounded = np.zeros(segment[-1, -1] + 1, bool)
    grounded[segment[_is_positive(system.mass, starts)]] = True
    if free is not None:
        grounded[segment[~free]] = True
    if grounded.all():
        return None

    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    first, second = system.faces
    opened = _is_positive(system.horizontal, starts)
    # An open face just above another, between the same two segments, adds nothing.
    face, slab = np.nonzero(opened & (begins[first] | begins[second] | ~np.roll(opened, 1, axis=1)))
    links = np.ones(len(face)), (segment[first[face], slab], segment[second[face], slab])
    _, component = connected_components(sp.coo_array(links, shape=(len(grounded),) * 2), directed=False)
    floats = np.bincount(component, grounded)[component] == 0
    if not floats.any():
        return None
    column, slab = np.nonzero(begins)
    end = np.roll(starts[slab], -1)
    end[end == 0] = system.nz
    return Segments(
        column[floats], starts[slab][floats], end[floats], np.unique(component[floats], return_inverse=True)[1]
    )
