"""From a graph to one of about half its size."""

from typing import NamedTuple

import numpy as np

from .._device.kernels import pairing as kernels
from .._device.schedule import Schedule
from .graph import Families, Graph, starts_of

_ROUNDS = 3
# The bounds on what the smoother and a coarse node may both miss: for a pair, and for a node that joins one.
_WORST_PAIR, _WORST_JOIN = 6.0, 4.49
# A node whose diagonal is at most this many times its mass term is left to the smoother.
_GROUNDED = 1.2
_MOST_SCRATCH = 2**22  # entries of all threads' hash tables


class Paired(NamedTuple):
    graph: Graph
    parents: np.ndarray  # of the finer graph's own nodes; −1 for none
    families: Families
    diagonal: np.ndarray  # that of the last smoothed level, summed over each node's part of it


def _padded(values: np.ndarray, ghosts: int, filling: int = 0) -> np.ndarray:
    return np.append(values, np.full(ghosts, filling, values.dtype)) if ghosts else values


def _leaders(graph: Graph, diagonal: np.ndarray, leniency: float, offsets: np.ndarray) -> np.ndarray:
    """The first node of each one's group, or −1."""
    ghosts, is_kept = graph.nodes.ghosts, diagonal > _GROUNDED * graph.mass
    mates = _padded(is_kept * np.int32(kernels.FREE - kernels.DROPPED) + kernels.DROPPED, ghosts, kernels.DROPPED)
    with np.errstate(divide="ignore"):
        about = [_padded(values, ghosts) for values in (graph.mass, 1 / diagonal, graph.keys)]
    asked, leaders = np.empty((2, graph.size), np.int32)
    if graph.size:
        for _ in range(_ROUNDS):
            kernels.shake_hands(*graph.flat, *about, 1 / (_WORST_PAIR * leniency), asked, mates, offsets)
        kernels.join_pairs(*graph.flat, diagonal, mates, _WORST_JOIN * leniency, offsets, leaders)
    return leaders


def pair(graph: Graph, diagonal: np.ndarray, leniency: float, schedule: Schedule) -> Paired:
    """`diagonal` is the smoother's. `leniency` multiplies the bounds on a group's badness."""
    dtype = graph.weights.dtype
    offsets = np.zeros(graph.size, dtype)
    leaders = _leaders(graph, diagonal, leniency, offsets)
    counted = starts_of(leaders == np.arange(graph.size, dtype=np.int32))
    size, counted[-1] = int(counted[-1]), -1
    parents = counted.take(leaders)
    families = Families.of(parents, size)

    summed, keys, room = np.empty(size, dtype), np.empty(size, np.int32), np.empty(size, np.int32)
    if size:
        kernels.centre(*families, graph.rows.ravel(), diagonal, graph.keys, offsets, summed, keys, room)
    (nodes, seen_parents), seen_offsets = graph.nodes.grouped(parents, size), graph.nodes.extend(offsets)
    starts = starts_of(room)
    coarse = Graph.empty(nodes, starts[-1], dtype)._replace(keys=keys)
    coarse.rows[:, 0] = starts[:-1]
    if size:
        most = int(room.max())
        slots = 4 << most.bit_length() + 2 * schedule.on_cpu
        threads = schedule.threads_for(min(size, _MOST_SCRATCH // slots))
        # The spare entries keep the threads' sums out of each other's cache lines.
        scratch = np.full(3 * slots * threads, -1, np.int32), np.zeros((kernels.SUMS * most + 32) * threads, dtype)
        fine = *families, seen_parents, seen_offsets, *graph.flat, graph.mass
        kernels.merge(threads, *fine, *coarse.flat, coarse.mass, coarse.totals, *scratch)
    return Paired(coarse, parents, families, summed)
