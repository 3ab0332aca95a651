"""Coarsening of a graph that ranks share. Each pairs its own nodes, and small levels move to fewer ranks."""

import numpy as np

from .._arrays import joined
from .._ranks.moving import stride_for
from .._ranks.window import Window
from .graph import Graph, Matrix, starts_of
from .hierarchy import LAST_SIZE, GraphCoarsening, Handover, Level


def _moved(graph: Graph, window: Window, destination: int) -> tuple[Graph, Handover]:
    """With all own nodes on another rank. Ranks hold stretches of the numbers in turn, before and after."""
    others, weights = graph.matrix.entries()
    parcel = window.own, graph.degrees, window.numbers[others], weights, graph.mass, graph.totals, graph.keys
    arrived = window.ranks.deliver({destination: parcel} if graph.size else {})
    own, degrees, neighbours, weights, *per_node = (
        joined((one[n] for one in arrived.values()), like) for n, like in enumerate(parcel)
    )
    nodes = Window(window.ranks, window.total, own, neighbours)
    rows, others, links = Matrix.listing(starts_of(degrees), nodes.index(neighbours), weights)
    assert links is not None
    sent = {destination: np.arange(graph.size)} if graph.size else {}
    received = {rank: np.searchsorted(own, one[0]) for rank, one in arrived.items()}
    return Graph(nodes, rows, others, links, *per_node), Handover(sent, received)


class SharedGraphCoarsening(GraphCoarsening):
    _stride = 1  # every so many ranks hold nodes

    def settle(self, level: Level) -> list[Level]:
        window = level.graph.nodes
        assert isinstance(window, Window)
        ranks = window.ranks
        # A stall may mean that the nodes which belong together lie on different ranks.
        stride = max(stride_for(window.total, ranks), self._stride * (2 if self.has_stalled else 1))
        stride = ranks.size if window.total <= LAST_SIZE else min(stride, ranks.size)
        if stride == self._stride:
            return [level]
        self._stride = stride
        graph, handover = _moved(level.graph, window, ranks.rank - ranks.rank % stride)
        return [level._replace(handover=handover), Level(graph, None)]
