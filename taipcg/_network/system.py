"""A network with all else that a solve needs to know."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .coefficient import Coefficient
from .network import Network


class Sparse(NamedTuple):
    """Values in some of the cells, which are flat indices into a field."""

    cells: Indices
    values: Floats


@dataclass(frozen=True, eq=False)
class System:
    """A u = volumes · f + offsets in the free cells. The others have no conductance and no mass."""

    network: Network
    shape: tuple[int, ...]  # of a field: the levels, and then the own columns in any shape
    volumes: Coefficient
    offsets: Sparse
    free: np.ndarray | None  # the cells that are solved for, or None if all are
    fixed: Sparse | None  # prescribed values of u
