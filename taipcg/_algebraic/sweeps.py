"""The segment cycle: line Gauss-Seidel on the cells, around a V-cycle on the graph of their segments."""

import numpy as np

from .._arrays import Indices
from .._device.halo import Messages
from .._device.kernels import lines, nodes, stencil
from .._device.launches import Cycle, Phase
from .._device.space import Field, Space
from .._device.sweeps import Sweeps
from .._network.network import Network
from .cycle import GraphCycle
from .hierarchy import GraphCoarsening
from .on_ranks import SharedGraphCoarsening
from .segments import segment


class Correction:
    """The coarse correction of the columns of all colours but the last. `colours` covers the ghosts too."""

    def __init__(self, space: Space, network: Network, colours: Indices, factor: float, dtype: np.dtype):
        device, layout, columns = space.device, space.layout, network.columns
        self._space, addresses = space, layout.addresses()
        is_corrected = colours < columns.combine(int(colours.max(initial=0)), max)
        self._halo = space.halo(Messages.of(columns, addresses, is_corrected))

        # In the device's order, so that the way between cells and nodes stays in cache.
        order = np.argsort(layout.places)
        graph, segments = segment(network, order, factor, dtype)
        coarsening = (SharedGraphCoarsening if columns.is_shared else GraphCoarsening)(device.schedule)
        levels = coarsening.levels(graph, columns.total * network.nz, np.repeat(is_corrected[order], segments.counts))
        del graph  # the largest array of set-up
        self.cycle = GraphCycle(device, levels, columns)

        starts, children = self.cycle.take_first_families()
        tops = np.repeat(addresses[order].astype(np.int32), segments.counts) + segments.firsts * layout.width
        records = np.stack([tops.take(children), segments.lengths.take(children)], axis=1)
        self._segments = (device.upload(starts), device.upload(records)) if len(starts) > 1 else None

    def add(self, left: Field, z: Field, state: Field) -> None:
        """z += P A⁻¹ Pᵀ left, nearly, where P spreads each node over its cells. Sums left·(what it adds)."""
        if self._segments:
            nodes.restrict(*self._segments, left, state)
        self.cycle.apply(state)
        if self._segments:
            nodes.prolong(*self._segments, state, z, self._space.sums)
        if self._halo:
            self._halo.fill(z)


class SegmentSweeps(Sweeps):
    def __init__(self, space: Space, smoother: Cycle, correction: Correction, dtype: np.dtype, factorises: bool):
        self._correction = correction
        self._unread_sums = space.device.zeros(2, np.dtype(np.float64))
        super().__init__(space, smoother, dtype, factorises)
        self.launches += 2 + correction.cycle.launches

    def _further_sizes(self) -> list[int]:
        return [self._space.layout.own_end, self._correction.cycle.state_size]

    def descend(self) -> float:
        left, state = self._further
        self._run(Phase.DESCENT, stencil.collect, left)
        self._correction.add(left, self.z, state)
        return self._energy + self._space.take_sums()[0]

    def ascend(self, r: Field, gain: float) -> None:
        self._run(Phase.ASCENT, lines.precondition, self._scratch, self._unread_sums, r, gain)
