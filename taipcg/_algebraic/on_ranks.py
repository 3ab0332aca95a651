"""Coarsening of a graph that ranks share. Each pairs its own nodes, and small levels move to fewer ranks."""

import numpy as np

from .._arrays import joined
from .._network.columns import Columns
from .._ranks.moving import stride_for
from .._ranks.window import Window
from .graph import Graph, starts_of
from .hierarchy import LAST_SIZE, GraphCoarsening, Handover, Level


def _moved(graph: Graph, window: Window, destination: int) -> tuple[Graph, Handover]:
    """With all own nodes on another rank. Ranks hold stretches of the numbers in turn, before and after."""
    others, weights = graph.links()
    parcel = window.own, graph.degrees, window.numbers[others], weights, graph.mass, graph.totals, graph.keys
    arrived = window.ranks.deliver({destination: parcel} if graph.size else {})
    own, degrees, neighbours, weights, *per_node = (
        joined((one[n] for one in arrived.values()), like) for n, like in enumerate(parcel)
    )
    nodes, starts = Window(window.ranks, window.total, own, neighbours), starts_of(degrees)
    links = np.append(nodes.index(neighbours), 0).astype(np.int32), np.append(weights, weights.dtype.type(0))
    sent = {destination: np.arange(graph.size)} if graph.size else {}
    received = {rank: np.searchsorted(own, one[0]) for rank, one in arrived.items()}
    return Graph(nodes, np.stack([starts[:-1], starts[1:]], axis=1), *links, *per_node), Handover(sent, received)


def _without_links(graph: Graph) -> Graph:
    """On which a sweep gives x = b."""
    nodes = Columns(graph.nodes.total, graph.nodes.own, graph.size)
    return graph._replace(nodes=nodes, rows=np.zeros_like(graph.rows), totals=np.ones_like(graph.totals))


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
        return [Level(_without_links(level.graph), level.families, handover=handover), Level(graph, None)]
