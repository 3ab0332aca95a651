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


class _Families(NamedTuple):
    starts: np.ndarray  # of each coarse node's children
    children: np.ndarray
    parents: np.ndarray
    diagonal: np.ndarray
    keys: np.ndarray
    room: np.ndarray  # for each coarse node's links


def _families(graph: Graph, diagonal: np.ndarray, groups: np.ndarray, offsets: np.ndarray) -> _Families:
    members = groups[:, GROUP.founders] + groups[:, GROUP.joined]
    leaders = np.flatnonzero(members > 0).astype(np.int32)
    size, starts = len(leaders), starts_of(members.take(leaders))
    parents, children = np.full(graph.size, -1, np.int32), np.empty(starts[-1], np.int32)
    summed, keys_and_room = np.empty(size, diagonal.dtype), np.empty((2, size), np.int32)
    if size:
        fine = groups.ravel(), leaders, starts, graph.rows.ravel(), diagonal, graph.keys, offsets
        kernels.enlist(*fine, parents, children, keys_and_room.ravel(), summed)
    return _Families(starts, children, parents, summed, *keys_and_room)


def _merged(graph: Graph, families: _Families, offsets: np.ndarray, schedule: Schedule) -> Graph:
    size, starts = len(families.keys), starts_of(families.room)
    (nodes, parents), offsets = graph.nodes.grouped(families.parents, size), graph.nodes.extend(offsets)
    coarse = Graph.empty(nodes, starts[-1], offsets.dtype)._replace(keys=families.keys)
    if size:
        most = int(families.room.max())
        slots = size + nodes.ghosts if schedule.on_cpu else 2 << most.bit_length()
        threads = max(1, min(size, (_MOST_SCRATCH + 8 * size) // slots, schedule.most_workers))
        # The spare entries keep the threads' sums out of each other's cache lines.
        scratch = np.zeros(slots * threads, np.int32), np.zeros((kernels.SUMS * most + 32) * threads, offsets.dtype)
        fine = families.starts, families.children, parents, offsets, *graph.flat, graph.mass
        kernels.merge(threads, *fine, starts, *coarse.flat, coarse.mass, coarse.totals, *scratch)
    return coarse


def pair(graph: Graph, diagonal: np.ndarray, leniency: float, schedule: Schedule) -> Paired:
    """`diagonal` is the smoother's. `leniency` multiplies the bounds on a group's badness."""
    offsets = np.zeros(graph.size, graph.weights.dtype)
    families = _families(graph, diagonal, _groups(graph, diagonal, leniency, offsets), offsets)
    children = Matrix.listing(families.starts, families.children)
    return Paired(_merged(graph, families, offsets, schedule), families.parents, children, families.diagonal)
