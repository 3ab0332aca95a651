"""A list of levels turned into steps of the column solve.

Going down, each colour solves for z given r and the colours before it. Coming back, each colour adds the response to
the colours after it. The two directions are each other's transpose, so the whole is symmetric, and r·z is the sum of
the positive terms s·T⁻¹s of the way down. `docs/method.md` has the algebra.
"""

import math
from typing import NamedTuple

import numpy as np

from .._discretisation.conductances import Coefficient, Indices
from .._discretisation.levels import Level
from .layout import Layout, arrange
from .schedule import Schedule
from .tables import VISIT, Entries, Form, TableWriter


class _Step(NamedTuple):
    visits: Indices
    adds: bool = False
    reads_r: bool = False


class Launch(NamedTuple):
    first: int
    end: int
    workers: int
    reads_r: bool


# Steps this small share a launch, because a launch would cost more than their idle workers do.
_CPU_SMALL_ROWS = 4096
_GPU_SMALL_BLOCKS = 8
# Vulkan's software device ends a thread's loops after 65,535 rounds in all.
_MOST_ROUNDS = 50_000


def _plan_launches(steps: list[_Step], schedule: Schedule, nz: int) -> list[Launch]:
    launches: list[Launch] = []
    rounds = math.inf
    for n, step in enumerate(steps):
        blocks = len(step.visits)
        small = blocks * nz <= _CPU_SMALL_ROWS if schedule.on_cpu else blocks <= _GPU_SMALL_BLOCKS
        cost = 0 if schedule.on_cpu else -(-blocks // schedule.team) * nz * (step.visits[:, VISIT.gathers].max() + 4)
        if small and rounds + cost <= _MOST_ROUNDS and launches[-1].reads_r == step.reads_r:
            launches[-1] = launches[-1]._replace(end=n + 1)
            rounds += cost
        else:
            launches.append(Launch(n, n + 1, schedule.team if small else schedule.workers(blocks), step.reads_r))
            rounds = cost if small else math.inf
    return launches


def _write_steps(
    writer: TableWriter, levels: list[Level], layouts: list[Layout], diagonals: list[Coefficient]
) -> tuple[list[_Step], Indices]:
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


class Cycle(NamedTuple):
    index: np.ndarray
    values: np.ndarray
    form: Form
    launches: list[Launch]
    layouts: list[Layout]
    shapes: list[tuple[int, ...]]  # of each level's mesh


def write_cycle(levels: list[Level], finest: Layout, schedule: Schedule, factor: float, dtype: np.dtype) -> Cycle:
    layouts = [finest]
    for level in levels[1:]:
        layouts.append(arrange(level.colours, level.system.lattice, finest.nz, finest.width, layouts[-1]))
    interpolates = any(shares.weights is not None for level in levels for shares in level.shares)
    diagonals = [level.system.line_excess() for level in levels]
    writer = TableWriter(schedule, dtype, factor, levels[0].system.vertical, diagonals[0], interpolates)
    steps, down = _write_steps(writer, levels, layouts, diagonals)
    index, values = writer.finish(down, [(step.visits, step.adds) for step in steps])
    shapes = [level.system.lattice or (level.system.columns,) for level in levels]
    return Cycle(index, values, writer.form, _plan_launches(steps, schedule, finest.nz), layouts, shapes)
