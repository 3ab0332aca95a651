"""A preconditioner on the device: a list of levels turned into steps of the column solve.

Going down, each colour solves for z given r and the colours before it. Coming back, each colour adds the response to
the colours after it. The two directions are each other's transpose, so the whole is symmetric, and r·z is the sum of
the positive terms s·T⁻¹s of the way down. `docs/method.md` has the algebra.
"""

import math
from typing import NamedTuple

import numpy as np

from .._discretisation.conductances import Coefficient, Indices
from .._discretisation.levels import Level
from .kernels import columns
from .layout import Layout, arrange
from .schedule import Schedule
from .space import Field, Space
from .tables import VISIT, Entries, TableWriter


class _Step(NamedTuple):
    visits: Indices
    adds: bool = False
    reads_r: bool = False


class _Launch(NamedTuple):
    first: int
    end: int
    workers: int
    reads_r: bool


# Steps this small share a launch, because a launch would cost more than their idle workers do.
_CPU_SMALL_ROWS = 4096
_GPU_SMALL_BLOCKS = 8
# Vulkan's software device ends a thread's loops after 65,535 rounds in all.
_MOST_ROUNDS = 50_000


def _plan_launches(steps: list[_Step], schedule: Schedule, nz: int) -> list[_Launch]:
    launches: list[_Launch] = []
    rounds = math.inf
    for n, step in enumerate(steps):
        blocks = len(step.visits)
        small = blocks * nz <= _CPU_SMALL_ROWS if schedule.on_cpu else blocks <= _GPU_SMALL_BLOCKS
        cost = 0 if schedule.on_cpu else -(-blocks // schedule.team) * nz * (step.visits[:, VISIT.gathers].max() + 4)
        if small and rounds + cost <= _MOST_ROUNDS and launches[-1].reads_r == step.reads_r:
            launches[-1] = launches[-1]._replace(end=n + 1)
            rounds += cost
        else:
            launches.append(_Launch(n, n + 1, schedule.team if small else schedule.workers(blocks), step.reads_r))
            rounds = cost if small else math.inf
    return launches


def _write_steps(writer: TableWriter, levels: list[Level], layouts: list[Layout], diagonals: list[Coefficient]) -> tuple[list[_Step], Indices]:
    """The steps of a V-cycle, and a visit to every block.

    Restriction and prolongation are links too. After the way down, a column's residual is the inflow from its later
    neighbours, which its parents collect; on the way back it sees the coarse correction of its earlier ones.
    """
    descent: list[_Step] = []
    ascent: list[_Step] = []
    restriction: list[Entries] = []
    visits = []
    addresses = [layout.addresses() for layout in layouts]
    for depth, (level, layout) in enumerate(zip(levels, layouts, strict=True)):
        system, colours, own = level.system, level.colours, addresses[depth]
        coefficients = writer.add_columns(layout, system.vertical, diagonals[depth])
        face, weight, coefficient = writer.add_faces(layout, system)
        first, second = system.faces[:, face]
        rising = colours[first] < colours[second]
        earlier, later = np.where(rising, first, second), np.where(rising, second, first)
        down = [Entries(later, own[earlier], weight, coefficient), *restriction]
        up, restriction = [Entries(earlier, own[later], weight, coefficient)], []
        groups = [layout.blocks_of(colours == colour) for colour in range(colours.max() + 1)]
        for shares in level.shares:
            position = np.full(system.columns, -1)
            position[shares.fine] = np.arange(len(shares.fine))
            linked = np.flatnonzero(position[earlier] >= 0)
            used = position[earlier[linked]]
            share, parents = writer.add_shares(layout, shares, used), shares.coarse[used]
            conductance = weight[linked], coefficient[linked], share
            restriction.append(Entries(parents, own[later[linked]], *conductance))
            up.append(Entries(later[linked], addresses[depth + 1][parents], *conductance))
        visits.append(writer.link(layout, coefficients, down))
        descent += [_Step(visits[-1][blocks], reads_r=depth == 0) for blocks in groups]
        returning = writer.link(layout, coefficients, up)
        ascent += [_Step(returning[blocks], adds=True) for blocks in groups[: None if level.shares else -1]]
    return descent + ascent[::-1], np.concatenate(visits)


class Sweeps:
    def __init__(self, space: Space, levels: list[Level], factor: float, table_dtype: np.dtype, factorises: bool):
        """Call `allocate` before use."""
        device, layout, finest = space.device, space.layout, levels[0].system
        layouts = [layout]
        for level in levels[1:]:
            layouts.append(arrange(level.colours, level.system.lattice, layout.nz, layout.width, layouts[-1]))
        interpolates = any(shares.weights is not None for level in levels for shares in level.shares)
        diagonals = [level.system.line_excess() for level in levels]
        writer = TableWriter(device.schedule, table_dtype, factor, finest.vertical, diagonals[0], interpolates)
        steps, down = _write_steps(writer, levels, layouts, diagonals)
        index, values = writer.finish(down, [(step.visits, step.adds) for step in steps])

        self._space, self._form = space, writer.form._replace(is_factorised=factorises)
        self.shapes = [level.system.lattice or (level.system.columns,) for level in levels]
        self._tables = device.upload(index), device.upload(values)
        if factorises:
            columns.factorise(*self._tables, device.schedule.workers(len(down)), self._form)
        launches = _plan_launches(steps, device.schedule, layout.nz)
        self.launches = len(launches)
        self._opening = [launch for launch in launches if launch.reads_r]
        self._closing = [launch for launch in launches if not launch.reads_r]
        scratch_size = max(launch.workers for launch in launches) * 2 * layout.nz * layout.width
        self._sizes = layouts[-1].end + layout.width, scratch_size, 1, 1
        self._energy = 0.0

    def allocate(self, dtype: np.dtype) -> None:
        """Work in `dtype` from now on. z holds every level's, end to end."""
        self.z, self._scratch, *self._unused = (self._space.device.zeros(size, dtype) for size in self._sizes)
        self.dtype = dtype

    def _run(self, launch: _Launch, r: Field, q: Field | None, alpha: float, gain: float) -> None:
        steps = launch.workers, self._form, launch.first, launch.end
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
