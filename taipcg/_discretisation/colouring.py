"""Colours for columns, such that no two of a colour share a face and all of them can be solved at once."""

import numpy as np

from .conductances import Conductances, Indices


def checkerboard(lattice: tuple[int, int]) -> Indices:
    return ((np.arange(lattice[0])[:, None] + np.arange(lattice[1])) & 1).ravel()


def colour(system: Conductances) -> Indices:
    assert system.lattice is not None
    return checkerboard(system.lattice)
