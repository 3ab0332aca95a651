"""The first graph: a node for each stretch of a column that the line solve leaves with nearly one value."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Indices
from .._device.kernels import segments as kernels
from .._device.kernels.pairing import KEY_BITS
from .._limits import require_indexable, require_memory
from .._network.coefficient import Coefficient
from .._network.network import Network
from .graph import Graph, grouped_by, starts_of

# A segment's vertical resistance times its conductance to all else stays below this.
_LOOSEST = 0.25
_PEAK_IN_GRAPHS = 2.5  # the memory of coarsening, over that of the first graph


class Segments(NamedTuple):
    counts: np.ndarray  # in each own column, in the order in which they were numbered
    firsts: np.ndarray  # the level of each one's first cell
    lengths: np.ndarray


def _flat(coefficient: Coefficient) -> tuple[Any, ...]:
    """As the kernels take it. No array is empty."""
    plans = coefficient.plans.ravel() if coefficient.plans.size else np.zeros(1)
    if coefficient.profiles is None:
        return plans, np.zeros(1), 0
    return plans, coefficient.profiles.flatten(), len(coefficient.profiles)


def _every_third_bit(values: Indices) -> Indices:
    bits = np.arange(KEY_BITS // 3)
    table = (np.arange(2 ** len(bits))[:, None] >> bits & 1) @ 8**bits
    return table[values % len(table)]


def _column_keys(network: Network) -> Indices:
    """With the bits of x and y interleaved, and room between them for those of the level."""
    if network.lattice is not None:
        y, x = np.divmod(network.columns.own, network.lattice.nx)
    else:  # an order that keeps neighbours close is much like such a key already
        order = network.columns.own if network.positions is None else network.positions
        bits = np.arange(KEY_BITS // 3)
        x, y = ((order[:, None] >> (2 * bits + odd) & 1) @ 2**bits for odd in (0, 1))
    return _every_third_bit(x) | _every_third_bit(y) << 1


def _around(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The start of each own column's list of (face, neighbour), and those lists."""
    ends = network.faces.T.ravel().astype(np.int32)
    starts, side = grouped_by(np.where(ends < network.size, ends, -1), network.size)
    return starts, np.stack([side >> 1, ends[side ^ 1]], axis=1)


def segment(network: Network, order: Indices, factor: float, dtype: np.dtype) -> tuple[Graph, Segments]:
    """Segments are numbered column by column, in the given order. `factor` scales the conductances."""
    nz, vertical = network.nz, _flat(network.vertical)
    labels, counts = np.empty((network.size, nz), np.int32), np.empty(network.size, np.int32)
    if network.size:
        kernels.cut(nz, *vertical, *_flat(network.line_excess), _LOOSEST, labels.ravel(), counts)
    starts, first_labels = starts_of(counts[order]), np.empty_like(counts)
    first_labels[order] = starts[:-1]
    labels += first_labels[:, None]
    nodes, labels = network.columns.grouped(labels, int(starts[-1]))

    # A face has a link for each level at which a segment starts on either side of it.
    per_face = np.minimum(network.columns.extend(counts)[network.faces].sum(axis=0), nz)
    room = (network.totals(per_face).astype(np.intp) + 2 * counts) * (counts > 0)
    links, what = int(room.sum()), f"the graph of {nodes.owned:,} segments"
    require_indexable(what, 2 * links)
    require_memory(what, _PEAK_IN_GRAPHS * links * (4 + dtype.itemsize))
    graph = Graph.empty(nodes, links, dtype)
    firsts, lengths = np.empty((2, graph.size), np.int32)
    if graph.size:
        lists, around = _around(network)
        records = order, starts_of(room[order])[:-1], lists[order], lists[order + 1], _column_keys(network)[order]
        kernels.connect(
            network.size,
            nz,
            *vertical,
            *_flat(network.horizontal),
            *_flat(network.mass),
            factor,
            np.stack(records, axis=1).astype(np.int32).ravel(),
            np.append(around, np.int32(0)),
            labels.ravel(),
            *graph.flat,
            graph.mass,
            graph.totals,
            (_every_third_bit(np.arange(nz)) << 2).astype(np.int32),
            graph.keys,
            firsts,
            lengths,
        )
    return graph, Segments(counts[order], firsts, lengths)
