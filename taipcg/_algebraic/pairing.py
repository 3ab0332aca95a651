"""From a graph to one of about half its size."""

from typing import NamedTuple

import numpy as np

from .._device.kernels import pairing as kernels
from .._device.kernels.pairing import GROUP
from .._device.schedule import Schedule
from .graph import Graph, Matrix, starts_of

_ROUNDS = 2  # more leave fewer nodes to join a pair, and gain nothing
# The bounds on what the smoother and a coarse node may both miss: for a pair, and for a node that joins one.
_WORST_PAIR, _WORST_JOIN = 6.5, 5.4
# A node whose diagonal is at most this many times its mass term is left to the smoother.
_GROUNDED = 1.2
_MOST_SCRATCH = 2**22  # entries of all threads' hash tables, beyond a few for each node


class Paired(NamedTuple):
    graph: Graph
    parents: np.ndarray  # of the finer graph's own nodes; −1 for none
    children: Matrix
    diagonal: np.ndarray  # that of the last smoothed level, summed over each node's part of it


def _padded(values: np.ndarray, ghosts: int, filling: int = 0) -> np.ndarray:
    return np.append(values, np.full(ghosts, filling, values.dtype)) if ghosts else values


def _groups(graph: Graph, diagonal: np.ndarray, leniency: float, offsets: np.ndarray) -> np.ndarray:
    """A GROUP record for each node."""
    ghosts, is_kept = graph.nodes.ghosts, diagonal > _GROUNDED * graph.mass
    keys = _padded(np.where(is_kept, graph.keys, np.int32(kernels.DROPPED)), ghosts, kernels.DROPPED)
    with np.errstate(divide="ignore"):
        mass, ease = _padded(graph.mass, ghosts), _padded(_WORST_PAIR * leniency / diagonal, ghosts)
    asked, groups = np.empty(graph.size, np.int32), np.zeros((graph.size, GROUP.size), np.int32)
    if graph.size:
        for _ in range(_ROUNDS):
            kernels.shake_hands(*graph.flat, mass, ease, keys, asked, offsets)
        kernels.join_pairs(*graph.flat, diagonal, keys, _WORST_JOIN * leniency, offsets, groups.ravel())
    return groups


def pair(graph: Graph, diagonal: np.ndarray, leniency: float, schedule: Schedule) -> Paired:
    """`diagonal` is the smoother's. `leniency` multiplies the bounds on a group's badness."""
    dtype = graph.weights.dtype
    offsets = np.zeros(graph.size, dtype)
    groups = _groups(graph, diagonal, leniency, offsets)
    members = groups[:, GROUP.founders] + groups[:, GROUP.joined]
    leaders = np.flatnonzero(members > 0).astype(np.int32)
    size, lists = len(leaders), starts_of(members.take(leaders))
    parents, children = np.full(graph.size, -1, np.int32), np.empty(lists[-1], np.int32)
    summed, (keys, room) = np.empty(size, dtype), (keys_and_room := np.empty((2, size), np.int32))
    if size:
        grouped = groups.ravel(), leaders, lists, graph.rows.ravel(), diagonal, graph.keys, offsets
        kernels.enlist(*grouped, parents, children, keys_and_room.ravel(), summed)
    del groups
    (nodes, seen_parents), seen_offsets = graph.nodes.grouped(parents, size), graph.nodes.extend(offsets)
    starts = starts_of(room)
    coarse = Graph.empty(nodes, starts[-1], dtype)._replace(keys=keys)
    coarse.rows[:, 0] = starts[:-1]
    if size:
        most = int(room.max())
        slots = size + nodes.ghosts if schedule.on_cpu else 2 << most.bit_length()
        threads = max(1, min(size, (_MOST_SCRATCH + 8 * size) // slots, schedule.most_workers))
        # The spare entries keep the threads' sums out of each other's cache lines.
        scratch = np.zeros(slots * threads, np.int32), np.zeros((kernels.SUMS * most + 32) * threads, dtype)
        fine = lists, children, seen_parents, seen_offsets, *graph.flat, graph.mass
        kernels.merge(threads, *fine, *coarse.flat, coarse.mass, coarse.totals, *scratch)
    return Paired(coarse, parents, Matrix.listing(lists, children), summed)
