"""Fields on the finest level: making them, moving them in and out, and vector arithmetic."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._network.coefficient import Coefficient
from .._network.columns import Columns
from .._network.system import Sparse
from .halo import Halo, Messages
from .kernels import transfer, vectors
from .layout import Layout
from .runtime import Device

Field = Any  # a one-dimensional Taichi ndarray, whose padding is zero

_CPU_GROUP = 1024
_MOST_EXTENT_WORKERS = 512  # each of their lanes takes two atomic operations


class DeviceSparse(NamedTuple):
    addresses: Field
    values: Field
    exponent: int  # the user's values are these times 2^exponent


class Extent(NamedTuple):
    """Of the values of a field that are not zero. If there are none, the least is above the greatest."""

    least: float
    greatest: float

    @property
    def peak(self) -> float:
        return max(-self.least, self.greatest, 0.0)


class Space:
    def __init__(self, device: Device, layout: Layout, volumes: Coefficient, columns: Columns):
        assert volumes.profiles is not None
        self.device, self.layout, self.columns = device, layout, columns
        self._rows = layout.own_end // layout.width
        self._workers = device.schedule.workers(self._rows)
        self.sums = device.zeros(vectors.SUMS, np.dtype(np.float64))

        self._extent_workers = min(self._workers, _MOST_EXTENT_WORKERS)
        self._bounds = device.zeros(2 * self._extent_workers * layout.width, np.dtype(np.float64))

        self._group = _CPU_GROUP if device.schedule.on_cpu else layout.width
        block, order = layout.places // layout.width, np.arange(len(layout.places))
        leader = np.empty(layout.blocks, np.intp)
        leader[block[::-1]] = order[::-1]
        route = np.argsort(leader[block], kind="stable")
        route = route[np.lexsort((route, order // self._group))]
        self._route = device.upload(np.stack([route, layout.addresses()[route]], axis=1).astype(np.int32))
        self._volumes = device.upload(np.concatenate([volumes.profiles[0], volumes.plans[route, 0]]))
        self._no_mask = device.zeros(1, np.dtype(np.int32))

    def field(self, dtype: np.dtype) -> Field:
        # A shifted load can reach up to a row past the last block.
        return self.device.zeros(self.layout.end + self.layout.width, dtype)

    def halo(self, messages: Messages | None) -> Halo | None:
        return None if messages is None else Halo(self.device, messages, self.layout.nz)

    def take_sums(self) -> list[float]:
        """Wait for the device, and return what its kernels have summed since the last call."""
        if (in_place := self.sums.in_place()) is None:
            return vectors.drain(self.sums).to_list()
        sums, in_place[:] = in_place.tolist(), 0
        return sums

    def combine(self, y: Field, keep: float, x: Field, add: float) -> None:
        """y = keep · y + add · x."""
        vectors.combine(self._workers, self._rows, y, keep, x, add)

    def dot(self, x: Field, y: Field) -> float:
        return self.columns.sum(self.own_dot(x, y))[0]

    def own_dot(self, x: Field, y: Field) -> float:
        """Over the own columns."""
        same = x is y
        vectors.dot(self._workers, self._rows, x, self._volumes if same else y, same, self.sums)
        return self.take_sums()[0]

    def extent(self, x: Field) -> Extent:
        vectors.extent(self._extent_workers, self._rows, x, self._bounds)
        count = self._extent_workers * self.layout.width
        if (in_place := self._bounds.in_place()) is None:
            least, greatest = vectors.overall(count, self._bounds).to_list()
        else:
            least, greatest = in_place[:count].min(), in_place[count:].max()
        overall = self.columns.combine((-least, greatest), lambda every: np.max(every, axis=0))
        return Extent(-float(overall[0]), float(overall[1]))

    def mask(self, kept: np.ndarray | None) -> Field | None:
        """A bit per cell, in the user's order."""
        if kept is None:
            return None
        bits = np.packbits(kept.ravel(), bitorder="little")
        return self.device.upload(np.pad(bits, (0, -len(bits) % 4)).view("<i4"))

    def sparse(self, sparse: Sparse) -> DeviceSparse | None:
        peak = self.columns.combine(np.abs(sparse.values).max(initial=0.0), np.max)
        if peak == 0:
            return None
        level, column = np.divmod(sparse.cells, max(1, len(self.layout.places)))
        addresses = self.layout.addresses()[column] + level * self.layout.width
        exponent = math.frexp(peak)[1]
        values = np.ldexp(sparse.values, -exponent)
        return DeviceSparse(self.device.upload(addresses.astype(np.int32)), self.device.upload(values), exponent)

    def add_sparse(self, field: Field, sparse: DeviceSparse, exponent: int) -> None:
        """field += sparse / 2^exponent."""
        transfer.add_sparse(sparse.addresses, sparse.values, math.ldexp(1.0, sparse.exponent - exponent), field)

    def prescribed(self, fixed: Sparse | None) -> tuple[Field, Field] | None:
        if fixed is None or not len(fixed.cells):
            return None
        return self.device.upload(fixed.cells.astype(np.int32)), self.device.upload(fixed.values)

    def place(self, prescribed: tuple[Field, Field], user: Any) -> None:
        transfer.place(*prescribed, user.reshape(-1) if isinstance(user, np.ndarray) else user)

    def put(self, user: Any, field: Field, factor: float, mask: Field | None, times_volume: bool) -> None:
        """`user` is a NumPy array or a Taichi ndarray, of the grid's shape."""
        if isinstance(user, np.ndarray):
            # A GPU back end copies every NumPy argument back after the launch, which read-only memory cannot take.
            needs: Any = ["C", "A"] if self.device.schedule.on_cpu else ["C", "A", "W"]
            user = np.require(user, np.float32 if user.dtype == np.float32 else np.float64, needs)
        self._transfer(user, field, True, factor, times_volume, mask)

    def get(self, field: Field, user: Any, factor: float = 1.0, mask: Field | None = None) -> None:
        """`user` is contiguous, and of float32 or float64. It gets NaN where a mask bit is zero."""
        self._transfer(user, field, False, factor, False, mask)

    def _transfer(
        self, user: Any, field: Field, inward: bool, factor: float, weighted: bool, mask: Field | None
    ) -> None:
        if not len(self.layout.places):
            return
        workers = self.device.schedule.workers(-(-len(self.layout.places) // self._group))
        route = workers, self._route, self._group, self.layout.nz
        masking = self._no_mask if mask is None else mask, mask is not None, 0.0 if inward else math.nan
        user = user.reshape(-1) if isinstance(user, np.ndarray) else user
        transfer.transfer(*route, user, field, inward, factor, self._volumes, weighted, *masking)
