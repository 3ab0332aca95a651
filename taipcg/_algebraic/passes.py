"""Writing the tables of passes, which `kernels/nodes.py` describes."""

from typing import NamedTuple

import numpy as np

from .._device.arrays import Array, give_back_free_memory
from .._device.kernels import nodes as kernels
from .._device.kernels.nodes import NOTHING, PASS
from .._device.runtime import Device
from .graph import Matrix, starts_of

# Rows are sorted by length within stretches this long: enough to fill slices evenly, and still stay in cache.
_SORTED_TOGETHER = 1024


class Order(NamedTuple):
    """Where the nodes of a level lie in each of its vectors. Ghosts come after the last slice."""

    nodes: np.ndarray  # the own node at each place
    places: np.ndarray  # of each node
    room: int  # the last place stays zero

    @classmethod
    def of(cls, degrees: np.ndarray, ghosts: int, width: int) -> "Order":
        size = len(degrees)
        keys = np.full(-(-size // _SORTED_TOGETHER) * _SORTED_TOGETHER, 255, np.uint8)
        keys[:size] = np.minimum(degrees, 255)
        nodes = np.argsort(keys.reshape(-1, _SORTED_TOGETHER), axis=1, kind="stable").astype(np.int32)
        nodes += np.arange(0, len(keys), _SORTED_TOGETHER, dtype=np.int32)[:, None]
        padded = -(-size // width) * width
        places = np.arange(padded - size, padded + ghosts + 1, dtype=np.int32)  # and one that stays zero
        places[nodes.ravel()[:size]] = np.arange(size, dtype=np.int32)
        return cls(nodes.ravel()[:size], places, padded + ghosts + 1)


class Sliced(NamedTuple):
    """A matrix that has its room in the tables."""

    slices: int
    starts: int  # where its slices' first links are listed
    links: int


class Pass(NamedTuple):
    """The vectors are addresses in `state`."""

    out: int
    matrix: Sliced
    source: int
    scale: int = NOTHING
    added: int = NOTHING
    is_centred: bool = False


class PassWriter:
    def __init__(self, width: int, dtype: np.dtype):
        self.width, self._dtype = width, dtype
        self._records: list[np.ndarray] = []
        self._starts: list[np.ndarray] = []
        self._scales: list[np.ndarray] = []
        self._packings: list[tuple] = []
        self._links = 0

    def add_matrix(
        self,
        matrix: Matrix,
        order: Order,
        places: np.ndarray,
        diagonal: np.ndarray | None = None,
        factor: float = 0.0,
        column: int = NOTHING,
    ) -> Sliced:
        """With rows in this order, columns at these places, and factor · diagonal in `column` or on the diagonal."""
        lengths = np.zeros(-(-len(order.nodes) // self.width) * self.width, np.int32)
        lengths[: len(order.nodes)] = matrix.degrees.take(order.nodes) + (diagonal is not None)
        starts = starts_of(lengths.reshape(-1, self.width).max(axis=1)) + np.int32(self._links)
        sliced = Sliced(len(starts) - 1, sum(map(len, self._starts)), int(starts[-1]) - self._links)
        self._starts.append(starts)
        self._links += sliced.links
        if sliced.links:
            weights = np.ones(1, self._dtype) if matrix.weights is None else matrix.weights
            own = np.ones(1, self._dtype) if diagonal is None else diagonal
            entries = matrix.rows.ravel(), matrix.others, weights, matrix.weights is not None
            self._packings.append((*entries, own, factor, column, order.nodes, places, starts))
        return sliced

    def add_scale(self, scale: np.ndarray, order: Order) -> int:
        """Returns its address, counted from the first scale."""
        address = sum(map(len, self._scales))
        self._scales.append(np.append(scale.take(order.nodes), np.zeros(self.width, self._dtype)))
        return address

    def add_pass(self, one: Pass) -> None:
        record = np.zeros(PASS.size, np.int32)
        record[[PASS.out, PASS.slices, PASS.starts]] = one.out, one.matrix.slices, one.matrix.starts
        record[[PASS.source, PASS.scale, PASS.added, PASS.is_centred]] = one[2:]
        self._records.append(record)

    @property
    def scales_start(self) -> int:
        """In `values`, once all matrices are added."""
        return self._links * self.width

    def upload(self, device: Device) -> tuple[Array, Array, Array]:
        records = np.array(self._records, np.int32).reshape(-1, PASS.size)
        records[:, PASS.starts] += records.size
        records[records[:, PASS.scale] != NOTHING, PASS.scale] += self.scales_start
        scales = np.concatenate(self._scales)
        give_back_free_memory()
        sources = device.zeros(self.scales_start + 1, np.dtype(np.int32))
        values = device.assemble(self.scales_start + len(scales), self._dtype, [(self.scales_start, scales)])
        while self._packings:  # each graph's memory is given back as soon as it is packed
            kernels.pack(*self._packings.pop(0), sources, values)
        return device.upload(np.concatenate([records.ravel(), *self._starts])), sources, values
