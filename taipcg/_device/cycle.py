"""A preconditioner's levels, turned into steps of the column solve.

Going down, each colour solves for z given r and the colours before it. Coming back, each colour adds the response to
the colours after it. The two directions are each other's transpose, so the whole is symmetric, and r·z is the sum of
the positive terms s·T⁻¹s of the way down. `docs/method.md` has the algebra. After each step, the ranks
pass on that colour's values to the ghosts of them.
"""

import enum
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._discretisation.conductances import Indices
from .._discretisation.levels import Level, Shares
from .._distributed.window import Window, joined
from .halo import Messages
from .layout import Layout, arrange
from .schedule import Schedule
from .tables import VISIT, Entries, Form, Tables, TableWriter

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


def _plan_launches(steps: list[_Step], schedule: Schedule, nz: int, last_apart: Phase) -> list[Launch]:
    """The phases up to `last_apart` share no launch with later ones."""
    launches: list[Launch] = []
    rounds = math.inf
    for n, (visits, phase, messages) in enumerate(steps):
        blocks, gathers = len(visits), visits[:, VISIT.gathers]
        loads = nz * (visits[:, VISIT.runs] + 8 * gathers + 8).sum()
        small = blocks == 1 or loads <= _CPU_SMALL_LOADS if schedule.on_cpu else blocks <= _GPU_SMALL_BLOCKS
        cost = 0 if schedule.on_cpu else -(-blocks // schedule.team) * nz * (gathers.max(initial=0) + 4)
        workers = 0 if not blocks else schedule.team if small else schedule.workers(blocks)
        last = launches[-1] if launches else None
        may_join = last and not last.messages and (last.phase == phase or last.phase > last_apart)
        if last and may_join and small and rounds + cost <= _MOST_ROUNDS:
            launches[-1] = last._replace(end=n + 1, workers=max(workers, last.workers), messages=messages)
            rounds += cost
        else:
            launches.append(Launch(n, n + 1, workers, phase, messages))
            rounds = cost if small else math.inf
    return launches


class _WrittenLevel:
    """A level whose coefficients are in the tables, and the entries that are still to be linked.

    Restriction and prolongation are links too. After the way down, a column's residual is the inflow from its later
    neighbours, which its parents collect; on the way back it sees the coarse correction of its earlier ones.
    """

    def __init__(self, writer: TableWriter, level: Level, layout: Layout, finer: "_WrittenLevel | None"):
        system, window = level.system, level.system.window
        wanted = [*(crossing.later for crossing in level.crossings), *(finer._coarse_sources() if finer else [])]
        self._window = window = window.widened(joined(wanted))
        self._writer, self.layout = writer, replace(layout, ghosts=window.ghosts)
        layout, addresses, colours = self.layout, self.layout.addresses(), window.extend(level.colours)
        self._columns = writer.add_columns(layout, system.vertical, level.excess)
        self._groups = [
            (layout.blocks_of(level.colours == colour), Messages.of(window, layout, colours == colour))
            for colour in range(system.ranks.combine(int(colours.max(initial=0)), max) + 1)
        ]
        face, weight, coefficient = writer.add_faces(layout, system.faces[0], system.horizontal)
        later, earlier = system.sides_by(colours)[:, face]

        down = [Entries(later, addresses[earlier], weight, coefficient), *(finer._restriction(window) if finer else [])]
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
            shares = Shares(window.index(crossing.later), crossing.coarse, crossing.weights)
            face, weight, coefficient = writer.add_faces(layout, shares.fine, crossing.conductances)
            conductance = weight, coefficient, writer.add_shares(layout, shares, face)
            self._transfers.append(Entries(shares.fine[face], shares.coarse[face], *conductance))

    def _prolongation(self) -> list[Entries]:
        return [part.chosen(part.column < self._window.owned) for part in self._transfers]

    def _coarse_sources(self) -> list[Indices]:
        return [part.source for part in self._prolongation()]

    def _restriction(self, coarser: Window) -> list[Entries]:
        addresses, parts = self.layout.addresses(), (part.chosen(coarser.owns(part.source)) for part in self._transfers)
        return [part._replace(column=coarser.index(part.source), source=addresses[part.column]) for part in parts]

    def ascent(self, coarser: "_WrittenLevel | None") -> list[_Step]:
        """The steps of the way back, last first. On the coarsest level, the last colour has nothing to add."""
        entries = [self._up]
        if coarser:
            addresses, index = coarser.layout.addresses(), coarser._window.index
            entries += [part._replace(source=addresses[index(part.source)]) for part in self._prolongation()]
        visits = self._writer.link(self.layout, self._columns, entries)
        groups = self._groups[: None if coarser else -1]
        return [_Step(visits[blocks], Phase.ASCENT, messages) for blocks, messages in groups]


def write_cycle(levels: Iterator[Level], finest: Layout, schedule: Schedule, factor: float, dtype: np.dtype) -> Cycle:
    """A V-cycle. Each level is written as it arrives."""
    top = next(levels)
    interpolates = any(shares.weights is not None for shares in top.shares)
    writer = TableWriter(schedule, dtype, factor, top.system.vertical, top.excess, interpolates)
    written, ascent = [_WrittenLevel(writer, top, finest, None)], []
    for level in levels:
        layout = arrange(level.system, level.colours, finest.width, written[-1].layout)
        written.append(_WrittenLevel(writer, level, layout, written[-1]))
        ascent += written[-2].ascent(written[-1])
    ascent += written[-1].ascent(None)
    steps = [*itertools.chain.from_iterable(level.descent for level in written), *reversed(ascent)]
    steps[-1] = steps[-1]._replace(messages=None)  # no step is left to read them
    visits = np.concatenate([level.visits for level in written])
    tables = writer.finish(visits, [(step.visits, step.phase == Phase.ASCENT) for step in steps])
    # Ranks sum r·z at the bottom of the cycle, so all have to pause there.
    launches = _plan_launches(steps, schedule, finest.nz, Phase.DESCENT if top.system.ranks.size > 1 else Phase.OPENING)
    return Cycle(tables, writer.form, launches, [level.layout for level in written])
