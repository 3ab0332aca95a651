"""A preconditioner's levels, turned into steps of the column solve.

Going down, each colour solves for z given r and the colours before it. Coming back, each colour adds the response to
the colours after it. The two directions are each other's transpose, so the whole is symmetric, and r·z is the sum of
the positive terms s·T⁻¹s of the way down. `docs/method.md` has the algebra. After each step, the ranks
pass on that colour's values to the ghosts of them.
"""

import enum
import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Indices, joined
from .._multigrid.levels import Level, Shares
from .._network.columns import Columns
from .halo import Messages
from .layout import Layout, arrange
from .schedule import Schedule
from .tables import EVERY_BLOCK, VISIT, Entries, Form, Tables, TableWriter

# Steps this small share a launch, because a launch would cost more than their idle workers do.
_CPU_SMALL_LOADS = 80_000  # of a vector, or their equal in time
_GPU_SMALL_BLOCKS = 8
# Vulkan's software device ends a thread's loops after 65,535 rounds in all.
_MOST_ROUNDS = 50_000


class Phase(enum.IntEnum):
    OPENING = 0  # the way down the finest level, which reads r
    DESCENT = 1
    ASCENT = 2


class _Step(NamedTuple):
    visits: Indices
    phase: Phase
    messages: Messages | None  # which follow it


class Launch(NamedTuple):
    first: int
    end: int
    workers: int  # none, if this rank only receives
    phase: Phase  # of its first step
    messages: Messages | None


class Cycle(NamedTuple):
    tables: Tables
    form: Form
    launches: list[Launch]
    layouts: list[Layout]


def _is_small(visits: Indices, schedule: Schedule, nz: int) -> bool:
    """Whether one team of workers should run a step."""
    if not schedule.on_cpu:
        return len(visits) <= _GPU_SMALL_BLOCKS
    loads = nz * (visits[:, VISIT.runs] + 8 * visits[:, VISIT.gathers] + 8).sum()
    return len(visits) == 1 or loads <= _CPU_SMALL_LOADS


def _rounds(visits: Indices, schedule: Schedule, nz: int) -> int:
    """Of a GPU thread's loops, if one team runs the step."""
    turns = -(-len(visits) // schedule.team)
    return 0 if schedule.on_cpu else turns * nz * (visits[:, VISIT.gathers].max(initial=0) + 4)


def _may_extend(launch: Launch, phase: Phase, last_apart: Phase) -> bool:
    return launch.messages is None and (launch.phase == phase or launch.phase > last_apart)


def _launches(steps: list[_Step], schedule: Schedule, nz: int, last_apart: Phase) -> list[Launch]:
    """Small steps share a launch. The phases up to `last_apart` share none with later ones."""
    launches: list[Launch] = []
    spare_rounds = -1  # in the last launch; negative if it can take no more steps
    for number, (visits, phase, messages) in enumerate(steps, start=EVERY_BLOCK[1]):
        is_small, rounds = _is_small(visits, schedule, nz), _rounds(visits, schedule, nz)
        workers = schedule.team if is_small else schedule.workers(len(visits))
        launch = Launch(number, number + 1, workers if len(visits) else 0, phase, messages)
        if is_small and rounds <= spare_rounds and _may_extend(launches[-1], phase, last_apart):
            last = launches.pop()
            launch = launch._replace(first=last.first, workers=max(launch.workers, last.workers), phase=last.phase)
            spare_rounds -= rounds
        else:
            spare_rounds = _MOST_ROUNDS - rounds if is_small else -1
        launches.append(launch)
    return launches


class _WrittenLevel:
    """A level whose coefficients are in the tables, and the entries that are still to be linked.

    Restriction and prolongation are links too. After the way down, a column's residual is the inflow from its later
    neighbours, which its parents collect; on the way back it sees the coarse correction of its earlier ones.
    """

    def __init__(self, writer: TableWriter, level: Level, layout: Layout, finer: "_WrittenLevel | None"):
        network, columns = level.network, level.network.columns
        wanted = [*(crossing.later for crossing in level.crossings), *(finer.coarse_sources() if finer else [])]
        self.held = columns = columns.widened(joined(wanted))
        self._writer, self.layout = writer, replace(layout, ghosts=columns.ghosts)
        layout, addresses, colours = self.layout, self.layout.addresses(), columns.extend(level.colours)
        self._columns = writer.add_columns(layout, network.vertical, level.excess)
        self._groups = [
            (layout.blocks_of(level.colours == colour), Messages.of(columns, layout, colours == colour))
            for colour in range(network.columns.combine(int(colours.max(initial=0)), max) + 1)
        ]
        face, weight, coefficient = writer.add_faces(layout, network.faces[0], network.horizontal)
        later, earlier = network.sides_by(colours)[:, face]

        down = [
            Entries(later, addresses[earlier], weight, coefficient),
            *(finer.restriction(columns) if finer else []),
        ]
        self.visits = writer.link(layout, self._columns, down)
        phase = Phase.DESCENT if finer else Phase.OPENING
        self.descent = [_Step(self.visits[blocks], phase, messages) for blocks, messages in self._groups]

        self._up = Entries(earlier, addresses[later], weight, coefficient)
        self._transfers: list[Entries] = []  # to later columns, from the numbers of coarse ones
        for shares in level.shares:
            places = shares.places(earlier, len(colours))
            linked = np.flatnonzero(places >= 0)
            conductance = weight[linked], coefficient[linked], writer.add_shares(layout, shares, places[linked])
            self._transfers.append(Entries(later[linked], shares.coarse[places[linked]], *conductance))
        for crossing in level.crossings:
            shares = Shares(columns.index(crossing.later), crossing.coarse, crossing.weights)
            face, weight, coefficient = writer.add_faces(layout, shares.fine, crossing.conductances)
            conductance = weight, coefficient, writer.add_shares(layout, shares, face)
            self._transfers.append(Entries(shares.fine[face], shares.coarse[face], *conductance))

    def _prolongation(self) -> list[Entries]:
        return [part.chosen(part.column < self.held.owned) for part in self._transfers]

    def coarse_sources(self) -> list[Indices]:
        return [part.source for part in self._prolongation()]

    def restriction(self, coarser: Columns) -> list[Entries]:
        addresses, parts = self.layout.addresses(), (part.chosen(coarser.owns(part.source)) for part in self._transfers)
        return [part._replace(column=coarser.index(part.source), source=addresses[part.column]) for part in parts]

    def ascent(self, coarser: "_WrittenLevel | None") -> list[_Step]:
        """The steps of the way back, last first. On the coarsest level, the last colour has nothing to add."""
        entries = [self._up]
        if coarser:
            addresses, index = coarser.layout.addresses(), coarser.held.index
            entries += [part._replace(source=addresses[index(part.source)]) for part in self._prolongation()]
        visits = self._writer.link(self.layout, self._columns, entries)
        groups = self._groups[: None if coarser else -1]
        return [_Step(visits[blocks], Phase.ASCENT, messages) for blocks, messages in groups]


def write_cycle(levels: Iterator[Level], finest: Layout, schedule: Schedule, factor: float, dtype: np.dtype) -> Cycle:
    """A V-cycle. Each level is written as it arrives."""
    top = next(levels)
    interpolates = any(shares.weights is not None for shares in top.shares)
    writer = TableWriter(schedule, dtype, factor, top.network.vertical, top.excess, interpolates)
    written, ascent = [_WrittenLevel(writer, top, finest, None)], []
    for level in levels:
        layout = arrange(level.network, level.colours, finest.width, written[-1].layout)
        written.append(_WrittenLevel(writer, level, layout, written[-1]))
        ascent += written[-2].ascent(written[-1])
    ascent += written[-1].ascent(None)
    steps = [*itertools.chain.from_iterable(level.descent for level in written), *reversed(ascent)]
    steps[-1] = steps[-1]._replace(messages=None)  # no step is left to read them
    visits = np.concatenate([level.visits for level in written])
    tables = writer.finish(visits, [(step.visits, step.phase == Phase.ASCENT) for step in steps])
    # Ranks sum r·z at the bottom of the cycle, so all have to pause there.
    launches = _launches(steps, schedule, finest.nz, Phase.DESCENT if top.network.columns.is_shared else Phase.OPENING)
    return Cycle(tables, writer.form, launches, [level.layout for level in written])
