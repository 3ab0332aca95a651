"""The V-cycle over a hierarchy of graphs, on the device. `kernels/nodes.py` describes its tables."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._device.arrays import Array
from .._device.halo import Halo, Messages
from .._device.kernels import nodes as kernels
from .._device.kernels.nodes import LEVEL, ROW, STATE
from .._device.runtime import Device
from .._device.schedule import Schedule
from .._network.columns import Columns
from .graph import Families, starts_of
from .hierarchy import Level

# One CPU thread takes a level of fewer links, since waking the others would cost more.
_FEWEST_LINKS = 20_000


class _Launch(NamedTuple):
    threads: int
    first: int
    end: int
    before_ascent: Halo | None  # of its last level
    after_descent: Halo | None


def _chunk(level: Level, schedule: Schedule) -> int:
    size = max(level.graph.size, 1)
    if level.is_sequential or (schedule.on_cpu and level.graph.degrees.sum() < _FEWEST_LINKS):
        return size
    return -(-size // schedule.most_workers) if schedule.on_cpu else 1


def _messages(level: Level, first: int, following: int, columns: Columns) -> list[Messages | None]:
    """What passes before a level's ascent, and after its descent. Its nodes start at `first`."""
    nodes = level.graph.nodes
    if not columns.is_shared:
        return [None, None]
    if level.handover is None:
        return [Messages.of(nodes, STATE.size * (first + np.arange(len(nodes.numbers))) + STATE.z)] * 2
    sources = {rank: STATE.size * (first + own) + STATE.b for rank, own in level.handover.sent.items()}
    there = {rank: STATE.size * (following + own) for rank, own in level.handover.received.items()}
    back = Messages.between(columns, {rank: at + STATE.x for rank, at in there.items()}, sources)
    return [back, Messages.between(columns, sources, {rank: at + STATE.b for rank, at in there.items()})]


class GraphCycle:
    """Finds x for the source b on the first level."""

    def __init__(self, device: Device, hierarchy: Iterable[Level], columns: Columns):
        levels, schedule = list(hierarchy), device.schedule
        self.sizes = [level.graph.nodes.total for level in levels if level.handover is None]
        firsts = starts_of(np.array([level.graph.size + level.graph.nodes.ghosts for level in levels])).tolist()
        self.state_size, self._first_families = STATE.size * max(firsts[-1], 1), levels[0].families
        chunks = [_chunk(level, schedule) for level in levels]
        self._tables = self._write(device, levels, firsts, chunks)

        self._launches: list[_Launch] = []
        for number, (level, chunk) in enumerate(zip(levels, chunks, strict=True)):
            messages = _messages(level, firsts[number], firsts[number + 1], columns)
            halos = [None if one is None else Halo(device, one, 1) for one in messages]
            threads = schedule.whole_teams(-(-level.graph.size // chunk))
            launch, team = _Launch(threads, number, number + 1, *halos), schedule.whole_teams(1)
            last = self._launches[-1] if self._launches else None
            if last and max(last.threads, threads) <= team and not (last.before_ascent or last.after_descent):
                self._launches[-1] = launch._replace(threads=max(last.threads, threads), first=last.first)
            else:
                self._launches.append(launch)
        self.launches = 2 * sum(launch.threads > 0 for launch in self._launches)

    @staticmethod
    def _write(device: Device, levels: list[Level], firsts: list[int], chunks: list[int]) -> tuple[Array, ...]:
        degrees, counts = np.zeros((2, firsts[-1]), np.int32)
        for number, (level, first) in enumerate(zip(levels, firsts, strict=False)):
            degrees[first : first + level.graph.size] = level.graph.degrees
            if number and level.families:
                counts[first : first + level.graph.size] = np.diff(level.families.starts)
        rows = np.zeros((firsts[-1] + 1, ROW.size), np.int32)
        rows[:, ROW.links] = starts_of(degrees)
        links = int(rows[-1, ROW.links])
        rows[:, ROW.children] = links + starts_of(counts)
        sources = np.zeros(rows[-1, ROW.children], np.int32)
        for level, first, finer in zip(levels[1:], firsts[1:], firsts, strict=False):
            if level.families:
                start = rows[first, ROW.children]
                sources[start : start + len(level.families.children)] = finer + level.families.children

        records = np.zeros((len(levels), LEVEL.size), np.int32)
        records[:, LEVEL.first], records[:, LEVEL.chunk], records[:, LEVEL.pivots] = firsts[:-1], chunks, links
        records[:, LEVEL.nodes] = [level.graph.size for level in levels]
        records[1:, LEVEL.collects] = [level.families is not None for level in levels[1:]]
        values = device.zeros(links + 2 * firsts[-1] + 1, levels[0].graph.weights.dtype)
        tables = device.upload(rows), device.upload(sources), values
        for level, first, chunk in zip(levels, firsts, chunks, strict=False):
            if level.graph.size:
                kernels.write_rows(first, chunk, links, *level.graph.flat, level.graph.totals, *tables)
        return device.upload(records), *tables

    def take_first_families(self) -> Families:
        """The segments of each node of the first level. They are not kept."""
        families, self._first_families = self._first_families, None
        assert families is not None
        return families

    def _run(self, kernel: Any, launch: _Launch, state: Array) -> None:
        if launch.threads:
            kernel(launch.threads, launch.first, launch.end, *self._tables, state)

    def apply(self, state: Array) -> None:
        for launch in self._launches:
            self._run(kernels.descend, launch, state)
            if launch.after_descent:
                launch.after_descent.fill(state)
        for launch in reversed(self._launches):
            if launch.before_ascent:
                launch.before_ascent.fill(state)
            self._run(kernels.ascend, launch, state)
