"""Nodes joined by conductances: (A u)_node = mass · u + Σ weight · (u − u_neighbour)."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._network.columns import Columns


class Matrix(NamedTuple):
    """Sparse, with 32-bit indices. No array but `rows` is empty, since that aborts Vulkan."""

    rows: np.ndarray  # (rows, 2): the range of each one's entries, perhaps with gaps between
    others: np.ndarray  # the column of each entry
    weights: np.ndarray | None  # None for ones

    @classmethod
    def listing(cls, starts: np.ndarray, others: np.ndarray, weights: np.ndarray | None = None) -> "Matrix":
        """With no gaps."""
        if not len(others):
            others, weights = np.zeros(1), None if weights is None else np.zeros(1, weights.dtype)
        return cls(np.stack([starts[:-1], starts[1:]], axis=1), others.astype(np.int32, copy=False), weights)

    @classmethod
    def picking(cls, columns: np.ndarray) -> "Matrix":
        """A 1 in each row, unless its column is negative."""
        matrix = cls.listing(np.arange(len(columns) + 1, dtype=np.int32), columns)
        matrix.rows[:, 1] -= columns < 0
        return matrix

    @classmethod
    def diagonal(cls, size: int, weight: np.floating | None = None) -> "Matrix":
        places = np.arange(size + 1, dtype=np.int32)
        return cls.listing(places, places[:-1], None if weight is None else np.full(size, weight))

    @classmethod
    def of(cls, dense: np.ndarray) -> "Matrix":
        rows, columns = np.nonzero(dense)
        return cls.listing(starts_of(np.count_nonzero(dense, axis=1)), columns, dense[rows, columns])

    @property
    def degrees(self) -> np.ndarray:
        return self.rows[:, 1] - self.rows[:, 0]

    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """Others and weights, row after row with no gaps."""
        assert self.weights is not None
        degrees = self.degrees
        used = np.repeat(self.rows[:, 0] - starts_of(degrees)[:-1], degrees) + np.arange(degrees.sum())
        return self.others[used], self.weights[used]


class Graph(NamedTuple):
    """Each own node lists all of its links, to ghosts too, as the rows of a `Matrix`."""

    nodes: Columns
    rows: np.ndarray
    others: np.ndarray
    weights: np.ndarray
    mass: np.ndarray
    totals: np.ndarray  # A's diagonal
    keys: np.ndarray  # near each other where nodes lie side by side

    @classmethod
    def empty(cls, nodes: Columns, room: int, dtype: np.dtype) -> "Graph":
        """To be filled, with room for so many links."""
        size, room = nodes.owned, max(room, 1)
        links = np.empty(room, np.int32), np.empty(room, dtype)
        per_node = np.empty(size, dtype), np.empty(size, dtype), np.empty(size, np.int32)
        return cls(nodes, np.empty((size, 2), np.int32), *links, *per_node)

    @property
    def size(self) -> int:
        return self.nodes.owned

    @property
    def matrix(self) -> Matrix:
        return Matrix(self.rows, self.others, self.weights)

    @property
    def degrees(self) -> np.ndarray:
        return self.matrix.degrees

    @property
    def flat(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows, others and weights, as kernels take them."""
        return self.rows.ravel(), self.others, self.weights


def grouped_by(keys: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """For each key below `size`, where its list starts; and those lists of the places that hold it."""
    kept = keys >= 0
    by_place = np.ones(np.count_nonzero(kept), np.int8), keys[kept], starts_of(kept)
    by_key = sp.csc_array(by_place, shape=(size, len(keys))).tocsr()  # a counting sort
    return by_key.indptr.astype(np.int32, copy=False), by_key.indices.astype(np.int32, copy=False)


def starts_of(counts: np.ndarray) -> np.ndarray:
    """Where each of some lists starts if they lie end to end, and where the last one ends."""
    starts = np.zeros(len(counts) + 1, np.int32)
    np.cumsum(counts, dtype=np.int32, out=starts[1:])
    return starts
