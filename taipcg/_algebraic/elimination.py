"""The inverse of a small graph's matrix, in factors that have no negative entry."""

import numpy as np

from .graph import Graph


def eliminate(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """L and the diagonal of D⁻¹, such that A⁻¹ = Lᵀ D⁻¹ L.

    Nothing is subtracted, so the last pivot of a floating body is exactly zero, and that node is held at zero. What
    rounding leaves of the body's source drains there, so the best connected node comes last.
    """
    size, (others, weights) = graph.size, graph.matrix.entries()
    turn = np.argsort(np.argsort(graph.totals))
    rows = np.zeros((size, 2 * size + 1))  # in turn: conductances, the mass term, and L
    np.add.at(rows, (np.repeat(turn, graph.degrees), turn[others]), weights)
    rows[turn, size], rows[turn, size + 1 :], inverse_pivots = graph.mass, np.eye(size), np.zeros(size)
    for node in range(size):
        if pivot := rows[node, node + 1 : size + 1].sum():
            inverse_pivots[node] = 1 / pivot
            later = node + 1 + np.flatnonzero(rows[node, node + 1 : size])
            rows[later] += np.outer(rows[node, later] / pivot, rows[node])
    return rows[turn, size + 1 :].astype(weights.dtype), inverse_pivots[turn].astype(weights.dtype)
