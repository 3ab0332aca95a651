"""A preconditioner's levels, turned into steps of the column solve.

Going down, each colour solves for z given r and the colours before it. Coming back, each colour adds the response to
the colours after it. The two directions are each other's transpose, so the whole is symmetric, and r·z is the sum of
the positive terms s·T⁻¹s of the way down. `docs/method.md` has the algebra.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._discretisation.conductances import Indices
from .._discretisation.levels import Level
from .layout import Layout, arrange
from .schedule import Schedule
from .tables import VISIT, Entries, Form, Tables, TableWriter

# Steps this small share a launch, because a launch would cost more than their idle workers do.
_CPU_SMALL_LOADS = 80_000  # of a vector, or their equal in time
_GPU_SMALL_BLOCKS = 8
# Vulkan's software device ends a thread's loops after 65,535 rounds in all.
_MOST_ROUNDS = 50_000


class _Step(NamedTuple):
    visits: Indices
    adds: bool = False
    reads_r: bool = False


class Launch(NamedTuple):
    first: int
    end: int
    workers: int
    reads_r: bool


class Cycle(NamedTuple):
    tables: Tables
    form: Form
    launches: list[Launch]
    layouts: list[Layout]


def _plan_launches(steps: list[_Step], schedule: Schedule, nz: int) -> list[Launch]:
    launches: list[Launch] = []
    rounds = math.inf
    for n, step in enumerate(steps):
        blocks = len(step.visits)
        loads = nz * (step.visits[:, VISIT.runs] + 8 * step.visits[:, VISIT.gathers] + 8).sum()
        small = blocks == 1 or loads <= _CPU_SMALL_LOADS if schedule.on_cpu else blocks <= _GPU_SMALL_BLOCKS
        cost = 0 if schedule.on_cpu else -(-blocks // schedule.team) * nz * (step.visits[:, VISIT.gathers].max() + 4)
        if small and rounds + cost <= _MOST_ROUNDS and launches[-1].reads_r == step.reads_r:
            launches[-1] = launches[-1]._replace(end=n + 1)
            rounds += cost
        else:
            launches.append(Launch(n, n + 1, schedule.team if small else schedule.workers(blocks), step.reads_r))
            rounds = cost if small else math.inf
    return launches


class _WrittenLevel:
    """A level whose coefficients are in the tables, and the entries that are still to be linked.

    Restriction and prolongation are links too. After the way down, a column's residual is the inflow from its later
    neighbours, which its parents collect; on the way back it sees the coarse correction of its earlier ones.
    """

    def __init__(self, writer: TableWriter, level: Level, layout: Layout, finer: "_WrittenLevel | None"):
        system, colours, addresses = level.system, level.colours, layout.addresses()
        self._writer, self.layout = writer, layout
        self._columns = writer.add_columns(layout, system.vertical, level.excess)
        self._groups = [layout.blocks_of(colours == colour) for colour in range(colours.max() + 1)]
        face, weight, coefficient = writer.add_faces(layout, system)
        first, second = system.faces[:, face]
        rising = colours[first] < colours[second]
        earlier, later = np.where(rising, first, second), np.where(rising, second, first)

        down = [Entries(later, addresses[earlier], weight, coefficient), *(finer._restriction if finer else [])]
        self.visits = writer.link(layout, self._columns, down)
        self.descent = [_Step(self.visits[blocks], reads_r=finer is None) for blocks in self._groups]

        self._up = Entries(earlier, addresses[later], weight, coefficient)
        self._restriction: list[Entries] = []
        self._senders: list[Indices] = []
        for shares in level.shares:
            position = np.full(system.columns, -1)
            position[shares.fine] = np.arange(len(shares.fine))
            linked = np.flatnonzero(position[earlier] >= 0)
            used = position[earlier[linked]]
            conductance = weight[linked], coefficient[linked], writer.add_shares(layout, shares, used)
            self._restriction.append(Entries(shares.coarse[used], addresses[later[linked]], *conductance))
            self._senders.append(later[linked])

    def ascent(self, coarser: Layout | None) -> list[_Step]:
        """The steps of the way back, last first. On the coarsest level, the last colour has nothing to add."""
        entries = [self._up]
        if coarser:
            addresses = coarser.addresses()
            for senders, restriction in zip(self._senders, self._restriction, strict=True):
                entries.append(restriction._replace(column=senders, source=addresses[restriction.column]))
        visits = self._writer.link(self.layout, self._columns, entries)
        return [_Step(visits[blocks], adds=True) for blocks in self._groups[: None if coarser else -1]]


def write_cycle(levels: Iterator[Level], finest: Layout, schedule: Schedule, factor: float, dtype: np.dtype) -> Cycle:
    """A V-cycle. Each level is written as it arrives."""
    top = next(levels)
    interpolates = any(shares.weights is not None for shares in top.shares)
    writer = TableWriter(schedule, dtype, factor, top.system.vertical, top.excess, interpolates)
    written, ascent = [_WrittenLevel(writer, top, finest, None)], []
    for level in levels:
        layout = arrange(level.system, level.colours, finest.width, written[-1].layout)
        ascent += written[-1].ascent(layout)
        written.append(_WrittenLevel(writer, level, layout, written[-1]))
    ascent += written[-1].ascent(None)
    steps = [*itertools.chain.from_iterable(level.descent for level in written), *reversed(ascent)]
    tables = writer.finish(np.concatenate([level.visits for level in written]), [step[:2] for step in steps])
    return Cycle(tables, writer.form, _plan_launches(steps, schedule, finest.nz), [level.layout for level in written])
