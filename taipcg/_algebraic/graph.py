"""Nodes joined by conductances: (A u)_node = mass · u + Σ weight · (u − u_neighbour)."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._network.columns import Columns


class Graph(NamedTuple):
    """Indices are 32-bit. Each own node lists all of its links, to ghosts too."""

    nodes: Columns
    rows: np.ndarray  # (nodes, 2): the range of each one's links, with gaps between
    others: np.ndarray  # per link
    weights: np.ndarray  # per link
    mass: np.ndarray
    totals: np.ndarray  # A's diagonal
    keys: np.ndarray  # near each other where nodes lie side by side

    @classmethod
    def empty(cls, nodes: Columns, room: int, dtype: np.dtype) -> "Graph":
        """To be filled, with room for so many links."""
        size, room = nodes.owned, max(room, 1)  # an empty array aborts Vulkan
        links = np.empty(room, np.int32), np.empty(room, dtype)
        per_node = np.empty(size, dtype), np.empty(size, dtype), np.empty(size, np.int32)
        return cls(nodes, np.empty((size, 2), np.int32), *links, *per_node)

    @property
    def size(self) -> int:
        return self.nodes.owned

    @property
    def degrees(self) -> np.ndarray:
        return self.rows[:, 1] - self.rows[:, 0]

    @property
    def flat(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows, others and weights, as kernels take them."""
        return self.rows.ravel(), self.others, self.weights

    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """Others and weights, row after row with no gaps."""
        degrees = self.degrees
        used = np.repeat(self.rows[:, 0] - starts_of(degrees)[:-1], degrees) + np.arange(degrees.sum())
        return self.others[used], self.weights[used]


class Families(NamedTuple):
    """The children of each coarse node."""

    starts: np.ndarray
    children: np.ndarray

    @classmethod
    def of(cls, parents: np.ndarray, size: int) -> "Families":
        """A negative parent is none."""
        kept = parents >= 0
        by_child = np.ones(np.count_nonzero(kept), np.int8), parents[kept], starts_of(kept)
        by_parent = sp.csc_array(by_child, shape=(size, len(parents))).tocsr()  # a counting sort
        return cls(by_parent.indptr.astype(np.int32, copy=False), by_parent.indices.astype(np.int32, copy=False))


def starts_of(counts: np.ndarray) -> np.ndarray:
    """Where each of some lists starts if they lie end to end, and where the last one ends."""
    starts = np.zeros(len(counts) + 1, np.int32)
    np.cumsum(counts, dtype=np.int32, out=starts[1:])
    return starts
