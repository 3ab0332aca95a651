"""Fields on the finest level: making them, moving them in and out, and vector arithmetic."""

from typing import Any

import numpy as np

from .._discretisation.conductances import Coefficient
from .kernels import transfer, vectors
from .layout import Layout
from .runtime import Device

Field = Any  # a one-dimensional Taichi ndarray, whose padding is zero

_CPU_GROUP = 1024


class Space:
    def __init__(self, device: Device, layout: Layout, volumes: Coefficient):
        assert volumes.profiles is not None
        self.device, self.layout = device, layout
        self._rows = layout.end // layout.width
        self._workers = device.schedule.workers(self._rows)
        self.sums = device.zeros(vectors.SUMS, np.dtype(np.float64))

        self._group = _CPU_GROUP if device.schedule.on_cpu else layout.width
        block, columns = layout.places // layout.width, np.arange(len(layout.places))
        leader = np.empty(layout.blocks, np.intp)
        leader[block[::-1]] = columns[::-1]
        route = np.argsort(leader[block], kind="stable")
        route = route[np.lexsort((route, columns // self._group))]
        self._route = device.upload(np.stack([route, layout.addresses()[route]], axis=1).astype(np.int32))
        self._volumes = device.upload(np.concatenate([volumes.profiles[0], volumes.plans[route, 0]]))

    def field(self, dtype: np.dtype) -> Field:
        # A shifted load can reach up to a row past the last block.
        return self.device.zeros(self.layout.end + self.layout.width, dtype)

    def take_sums(self) -> list[float]:
        """Wait for the device, and return what its kernels have summed since the last call."""
        return vectors.drain(self.sums).to_list()

    def combine(self, y: Field, keep: float, x: Field, add: float) -> None:
        """y = keep · y + add · x."""
        vectors.combine(self._workers, self._rows, y, keep, x, add)

    def dot(self, x: Field, y: Field) -> float:
        same = x is y
        vectors.dot(self._workers, self._rows, x, self._volumes if same else y, same, self.sums)
        return self.take_sums()[0]

    def put(self, host: np.ndarray, field: Field, factor: float = 1.0, *, times_volume: bool = False) -> None:
        # A GPU back end copies every NumPy argument back after the launch, which read-only memory cannot take.
        needs = ["C", "A"] if self.device.schedule.on_cpu else ["C", "A", "W"]
        host = np.require(host, np.float32 if host.dtype == np.float32 else np.float64, needs)
        self._transfer(host, field, True, factor, times_volume)

    def get(self, field: Field, host: np.ndarray, factor: float = 1.0) -> None:
        """`host` is a contiguous array of float32 or float64."""
        self._transfer(host, field, False, factor, False)

    def _transfer(self, host: np.ndarray, field: Field, inward: bool, factor: float, weighted: bool) -> None:
        workers = self.device.schedule.workers(-(-len(self.layout.places) // self._group))
        route = self._route, self._group, self.layout.nz
        transfer.transfer(workers, *route, host.reshape(-1), field, inward, factor, self._volumes, weighted)
