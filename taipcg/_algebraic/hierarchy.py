"""The levels of the segment cycle."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Indices
from .._device.schedule import Schedule
from .graph import Families, Graph, starts_of
from .pairing import pair

LAST_SIZE = 128  # a graph of no more nodes is solved exactly
# A pairing that keeps more of the nodes than this has stalled, and the next one is less choosy.
_STALLED = 0.8
# The first level is paired until it has at most this many links for each cell, but no more than twice.
_LINKS_PER_CELL = 1.5


class Handover(NamedTuple):
    """By rank, the own nodes that go there, and the nodes of the next level that come from there."""

    sent: dict[int, Indices]
    received: dict[int, Indices]


class Level(NamedTuple):
    graph: Graph
    families: Families | None  # of nodes of the level before, or of segments; None if they were handed over
    is_sequential: bool = False  # it has to be one chunk
    handover: Handover | None = None


def factorised(graph: Graph) -> Graph:
    """The graph on which a sweep there and back is an exact solve: with the links and pivots that elimination leaves.

    Nothing is subtracted, so the last pivot of a floating body is exactly zero, and that node is held at zero.
    """
    size, (others, weights) = graph.size, graph.links()
    links = np.zeros((size, size + 1))  # the last column is the ground
    np.add.at(links, (np.repeat(np.arange(size), graph.degrees), others), weights)
    links[:, -1], pivots = graph.mass, np.zeros(size)
    for node in range(size):
        onward = links[node, node + 1 :]
        pivots[node] = onward.sum()
        joined = np.flatnonzero(onward[:-1])
        if len(joined):
            links[node + 1 + joined, node + 1 :] += np.outer(onward[joined] / pivots[node], onward)
    upper = np.triu(links[:, :-1], 1)
    full = (upper + upper.T).astype(weights.dtype)
    own, others = np.nonzero(full)
    starts = starts_of(np.bincount(own, minlength=size))
    return graph._replace(
        rows=np.stack([starts[:-1], starts[1:]], axis=1),
        others=np.append(others, 0).astype(np.int32),
        weights=np.append(full[own, others], full.dtype.type(0)),
        totals=pivots.astype(full.dtype),
    )


class GraphCoarsening:
    def __init__(self, schedule: Schedule):
        self._schedule, self._leniency, self.has_stalled = schedule, 1.0, False

    def levels(self, graph: Graph, cells: int, is_wanted: np.ndarray) -> Iterator[Level]:
        """From the graph of the segments of so many cells. Only the wanted segments are listed as children."""
        parents, diagonal = np.where(is_wanted, np.arange(graph.size, dtype=np.int32), -1), graph.totals
        for _ in range(2):
            if graph.nodes.total > LAST_SIZE and graph.nodes.sum(graph.degrees.sum())[0] > _LINKS_PER_CELL * cells:
                graph, further, _, diagonal = self._pair(graph, diagonal)
                parents = np.append(further, np.int32(-1)).take(parents)
        level = Level(graph, Families.of(parents, graph.size))
        del graph, parents, diagonal
        while True:
            *passed, level = self.settle(level)
            yield from passed
            if level.graph.nodes.total <= LAST_SIZE:
                yield level._replace(graph=factorised(level.graph), is_sequential=True)
                return
            yield level
            coarse, _, families, _ = self._pair(level.graph, level.graph.totals)
            level = Level(coarse, families)

    def _pair(self, graph: Graph, diagonal: np.ndarray) -> tuple[Graph, np.ndarray, Families, np.ndarray]:
        paired = pair(graph, diagonal, self._leniency, self._schedule)
        self.has_stalled = paired.graph.nodes.total > _STALLED * graph.nodes.total
        self._leniency = 2 * self._leniency if self.has_stalled else 1.0
        return paired

    def settle(self, level: Level) -> list[Level]:
        """The level itself, last, after any that only lead to it."""
        return [level]
