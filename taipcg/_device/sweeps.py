"""A preconditioner on the device: a list of levels turned into steps of the column solve.

Going down, each colour solves for z given r and the colours before it. Coming back, each colour adds the response to
the colours after it. The two directions are each other's transpose, so the whole is symmetric, and r·z is the sum of
the positive terms s·T⁻¹s of the way down. `docs/method.md` has the algebra.
"""

from typing import NamedTuple

import numpy as np

from .._discretisation.conductances import Indices
from .._discretisation.levels import Level
from .kernels import columns
from .schedule import Schedule
from .space import Field, Space
from .tables import STORED, Entries, TableWriter


class _Step(NamedTuple):
    visits: Indices
    adds: bool = False
    reads_r: bool = False


class _Launch(NamedTuple):
    first: int
    end: int
    workers: int
    reads_r: bool


def _plan_launches(steps: list[_Step], schedule: Schedule) -> list[_Launch]:
    return [_Launch(n, n + 1, schedule.workers(len(step.visits)), step.reads_r) for n, step in enumerate(steps)]


class Sweeps:
    def __init__(self, space: Space, levels: list[Level], dtype: np.dtype):
        device, layout = space.device, space.layout
        (level,) = levels
        system, colours = level.system, level.colours
        excess = system.line_excess()
        writer = TableWriter(device.schedule, dtype, system.vertical, excess)
        coefficients = writer.add_columns(layout, system.vertical, excess)
        face, *conductance = writer.add_faces(layout, system)
        first, second = system.faces[:, face]
        rising = colours[first] < colours[second]
        earlier, later = np.where(rising, first, second), np.where(rising, second, first)
        addresses = layout.addresses()
        down = writer.link(layout, coefficients, [Entries(later, addresses[earlier], *conductance)])
        up = writer.link(layout, coefficients, [Entries(earlier, addresses[later], *conductance)])
        groups = [layout.blocks_of(colours == colour) for colour in range(colours.max() + 1)]
        steps = [_Step(down[blocks], reads_r=True) for blocks in groups]
        steps += [_Step(up[blocks], adds=True) for blocks in groups[-2::-1]]
        index, values = writer.finish(down, [(step.visits, step.adds) for step in steps])

        self._space, self._terms = space, writer.terms
        self._tables = device.upload(index), device.upload(values)
        if writer.terms == STORED:
            columns.factorise(*self._tables, device.schedule.workers(len(down)))
        launches = _plan_launches(steps, device.schedule)
        self._opening = [launch for launch in launches if launch.reads_r]
        self._closing = [launch for launch in launches if not launch.reads_r]
        self.z = space.field(dtype)
        workers = max(launch.workers for launch in launches)
        self._scratch = device.zeros(workers * 2 * layout.nz * layout.width, dtype)
        self._unused = device.zeros(1, dtype), device.zeros(1, dtype)
        self._energy = 0.0

    def _run(self, launch: _Launch, r: Field, q: Field | None, alpha: float, gain: float) -> None:
        steps = launch.workers, self._terms, launch.first, launch.end
        source = launch.reads_r, q is not None, r, self._unused[1] if q is None else q, alpha, gain
        columns.relax(*self._tables, *steps, self.z, self._scratch, *source, self._space.sums)

    def begin(self, r: Field, gain: float, q: Field | None = None, alpha: float = 0.0) -> float:
        """Start on z = M⁻¹ (gain · r), after r −= α q if q is given. Returns ‖r‖, which may make the rest needless."""
        for launch in self._opening:
            self._run(launch, r, q, alpha, gain)
        squares, self._energy, *_ = self._space.take_sums()
        return squares**0.5 / gain

    def finish(self) -> float:
        """Complete z. Returns (gain · r)·z."""
        for launch in self._closing:
            self._run(launch, self._unused[0], None, 0.0, 0.0)
        return self._energy + (self._space.take_sums()[1] if self._closing else 0.0)
