"""The V-cycle over a hierarchy of graphs, as a list of passes and messages.

With D the diagonal, G the conductances, ω the damping of Jacobi's method, and W = G + (1 / ω − 1) D, a level does

    down   y = ω D⁻¹ b,       where b = Σ over children of their t
           t = W y,           which is b − A y
    up     z = y + the parent's x
           x = y + ω D⁻¹ W z, which is z + ω D⁻¹ (b − A z)

Nothing is subtracted. The cycle is symmetric, and positive for any positive coarse graph.
"""

from typing import NamedTuple

import numpy as np

from .._device.halo import Messages
from .._network.columns import Columns
from .elimination import eliminate
from .graph import Matrix
from .hierarchy import Level
from .passes import Order, Pass, PassWriter

_DAMPING = 0.85

Item = Pass | Messages | None


class Vectors(NamedTuple):
    """The addresses of a level's vectors in `state`, and of the scale that takes its b to y."""

    order: Order
    scale: int
    y: int
    z: int
    x: int  # t on the way down

    @property
    def end(self) -> int:
        return self.x + self.order.room


class VCycle:
    """`items` find x on the first level, given its y. They use `state` from `start` up to `end`."""

    def __init__(self, writer: PassWriter, levels: list[Level], columns: Columns, start: int):
        self._writer, self._columns, self.end = writer, columns, start
        vectors = [self._add_vectors(level, level is levels[-1]) for level in levels]
        self.first = vectors[0]
        self.items = self._solve_exactly(levels[-1], vectors[-1])
        for n in reversed(range(len(levels) - 1)):
            around = self._smooth if levels[n].handover is None else self._hand_over
            down, up = around(levels[n], vectors[n], levels[n + 1], vectors[n + 1])
            self.items = down + self.items + up

    def _add_vectors(self, level: Level, is_last: bool) -> Vectors:
        graph, start = level.graph, self.end
        order, scale = Order.of(graph.degrees, graph.nodes.ghosts, self._writer.width), np.ones_like(graph.totals)
        if not is_last and level.handover is None:
            scale = np.divide(_DAMPING, graph.totals, out=0 * scale, where=graph.totals > 0)
        self.end += 3 * order.room
        return Vectors(order, self._writer.add_scale(scale, order), *range(start, self.end, order.room))

    def _solve_exactly(self, level: Level, own: Vectors) -> list[Item]:
        """x = Lᵀ D⁻¹ L y."""
        lower, inverse_pivots = eliminate(level.graph)
        self.has_zero_pivot = not inverse_pivots.all()
        there, back = (
            self._writer.add_matrix(Matrix.of(part), own.order, own.order.places) for part in (lower, lower.T)
        )
        return [Pass(own.z, there, own.y, self._writer.add_scale(inverse_pivots, own.order)), Pass(own.x, back, own.z)]

    def _smooth(self, level: Level, own: Vectors, below: Level, coarse: Vectors) -> tuple[list[Item], list[Item]]:
        assert below.children is not None
        graph, places, add = level.graph, own.order.places, self._writer.add_matrix
        links = add(graph.matrix, own.order, places, graph.totals, 1 / _DAMPING - 1)
        down = [
            Messages.of(graph.nodes, own.y + places),
            Pass(own.x, links, own.y),
            Pass(coarse.y, add(below.children, coarse.order, places), own.x, coarse.scale),
        ]
        return down, [
            Pass(own.z, add(Matrix.picking(level.parents), own.order, coarse.order.places), coarse.x, added=own.y),
            Messages.of(graph.nodes, own.z + places),
            Pass(own.x, links, own.z, own.scale, own.y),
        ]

    def _hand_over(self, level: Level, own: Vectors, below: Level, other: Vectors) -> tuple[list[Item], list[Item]]:
        """y, which is b here, goes to the same nodes elsewhere, and their x comes back."""
        assert level.handover is not None
        here = {rank: own.order.places[nodes] for rank, nodes in level.handover.sent.items()}
        there = {rank: other.order.places[nodes] for rank, nodes in level.handover.received.items()}

        def at(vector: int, places: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
            return {rank: vector + some for rank, some in places.items()}

        identity = self._writer.add_matrix(Matrix.diagonal(below.graph.size), other.order, other.order.places)
        arriving = Messages.between(self._columns, at(own.y, here), at(other.z, there))
        returning = Messages.between(self._columns, at(other.x, there), at(own.x, here))
        return [arriving, Pass(other.y, identity, other.z, other.scale)], [returning]
