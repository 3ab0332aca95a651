"""The two arrays that describe an operator or a preconditioner to the kernels: `index` (int32) and `values`.

A *visit* is the work on one block of columns, and a *link* brings one neighbour to each of the block's lanes. A link is
a *run*, if those neighbours lie side by side in memory, or else a *gather*, with an address per lane. Walls, padding
and unused lanes have weight zero. Grids, periodic wrap and the transfers between levels differ only in their links.

    index    header | link records | visit records | step records
    run      the address of x, the address of the coefficient
    gather   an address of x per lane, then the coefficient's address (one per lane, if stored)
    values   product form: the vertical profile, the diagonal's profiles, then plans, face profiles and link weights
             stored: per block and level, a row of vertical and a row of diagonal coefficients; faces; link weights
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._discretisation.conductances import Coefficient, Conductances, Floats, Indices
from .layout import Layout
from .schedule import Schedule


class HEADER:
    nz, blocks, visits, steps, size = range(5)


class VISIT:
    cells, columns, links, weights, runs, gathers, size = range(7)


class STEP:
    blocks, visits, adds, size = range(4)


STORED = 0  # in place of the number of terms in the diagonal

# A gather costs a CPU about as much as this many runs.
_GATHER_COST = 6


class Couplings(NamedTuple):
    """The terms of a level's face conductances: each is a weight times the coefficient at an address."""

    face: Indices
    weight: Floats
    coefficient: Indices


class Entries(NamedTuple):
    """Terms of the form: a column receives weight · coefficient · x[source]."""

    column: Indices
    source: Indices
    weight: Floats
    coefficient: Indices


@dataclass
class _Growing:
    dtype: np.dtype
    parts: list[np.ndarray]
    size: int = 0

    def append(self, part: np.ndarray) -> int:
        self.parts.append(np.ascontiguousarray(part, self.dtype).ravel())
        self.size += part.size
        return self.size - part.size


def _ranks(groups: Indices) -> Indices:
    """Number the members of each group from zero."""
    order = np.argsort(groups, kind="stable")
    sizes = np.bincount(groups)
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return ranks


class TableWriter:
    def __init__(self, schedule: Schedule, dtype: np.dtype, factor: float, vertical: Coefficient, diagonal: Coefficient):
        """`vertical` and `diagonal` give the form and the profiles, which all levels share. `factor` scales A."""
        self._schedule, self._factor = schedule, factor
        self._index, self._values = _Growing(np.dtype(np.int32), []), _Growing(dtype, [])
        self._header = np.zeros(HEADER.size, np.int32)
        self._index.append(self._header)
        self._stored = vertical.profiles is None
        if vertical.profiles is None or diagonal.profiles is None:
            self._values.append(np.zeros(schedule.width))
            self.terms = STORED
        else:
            self._values.append(np.vstack([vertical.profiles, diagonal.profiles]))
            self.terms = len(diagonal.profiles)

    def add_columns(self, layout: Layout, vertical: Coefficient, diagonal: Coefficient) -> Indices:
        """Write the coefficients within columns. Returns their address for each block."""
        parts = [layout.spread(part.plans * self._factor, self._values.dtype) for part in (vertical, diagonal)]
        rows = np.stack(parts, axis=2) if self._stored else np.concatenate(parts, axis=1)
        self._header[HEADER.nz] = layout.nz
        return self._values.append(rows) + np.arange(layout.blocks) * rows[0].size

    def add_faces(self, layout: Layout, system: Conductances) -> Couplings:
        plans, profiles = system.horizontal.plans, system.horizontal.profiles
        if profiles is not None:
            face, term = np.nonzero(plans)
            return Couplings(face, plans[face, term] * self._factor, self._values.append(profiles) + term * layout.nz)
        # A face is stored once, in the lane of its first column, so that runs of columns are runs of faces.
        face = np.flatnonzero(plans.any(axis=1))
        owner = layout.places[system.faces[0, face]]
        block, lane = np.divmod(owner, layout.width)
        slabs, slab = np.unique(_ranks(owner) * layout.blocks + block, return_inverse=True)
        faces = np.zeros((len(slabs), layout.nz | 1, layout.width), self._values.dtype)
        faces[slab, : layout.nz, lane] = plans[face] * self._factor
        return Couplings(face, np.ones(len(face)), self._values.append(faces) + slab * layout.stride + lane)

    def link(self, layout: Layout, columns: Indices, entries: list[Entries]) -> Indices:
        """Write the links that carry `entries`. Returns a visit record for each block."""
        visits = np.zeros((layout.blocks, VISIT.size), np.intp)
        visits[:, VISIT.cells] = layout.start + np.arange(layout.blocks) * layout.stride
        visits[:, VISIT.columns] = columns
        if not sum(len(part.column) for part in entries):
            return visits
        column, source, weight, coefficient = map(np.concatenate, zip(*entries))
        place = layout.places[column]
        left = self._add_runs(visits, place, source, weight, coefficient) if self._schedule.on_cpu else slice(None)
        if len(place[left]):
            self._add_gathers(visits, place[left], source[left], weight[left], coefficient[left])
        return visits

    def _add_runs(
        self, visits: Indices, place: Indices, source: Indices, weight: Floats, coefficient: Indices
    ) -> np.ndarray:
        """Link the blocks for which runs are the cheaper way. Returns a mask of the entries left over."""
        width = self._schedule.width
        block, lane = np.divmod(place, width)
        starts = np.stack([source - lane, coefficient - lane * self._stored])
        keys, run = np.unique(block << 31 | starts[0], return_inverse=True)
        if self._stored or coefficient.min() != coefficient.max():
            keys, run = np.unique(run << 31 | starts[1], return_inverse=True)
        member = np.empty(len(keys), np.intp)
        member[run] = np.arange(len(run))
        runs = np.bincount(block[member], minlength=len(visits))
        gathers = np.bincount(place, minlength=len(visits) * width).reshape(-1, width).max(axis=1)
        runs[runs > _GATHER_COST * gathers] = 0

        kept, taken = runs[block[member]] > 0, runs[block] > 0
        slot = (np.cumsum(kept) - 1)[run] * width + lane
        weights = np.bincount(slot[taken], weight[taken], minlength=runs.sum() * width)
        first = np.cumsum(runs) - runs
        visits[:, VISIT.links] = self._index.append(starts[:, member[kept]].T) + 2 * first
        visits[:, VISIT.weights] = self._values.append(weights) + width * first
        visits[:, VISIT.runs] = runs
        return ~taken

    def _add_gathers(
        self, visits: Indices, place: Indices, source: Indices, weight: Floats, coefficient: Indices
    ) -> None:
        width, unroll = self._schedule.width, self._schedule.unroll
        # In product form the lanes of a link share one profile, and entries with the same source are one entry.
        profiles, term = np.unique(coefficient * (not self._stored), return_inverse=True)
        group = place * len(profiles) + term
        if not self._stored:
            merged = sp.csr_array((weight, (group, source))).tocoo()
            group, source, weight = merged.row.astype(np.intp), merged.col, merged.data
        sizes = np.bincount(group, minlength=len(visits) * width * len(profiles))
        counts = sizes.reshape(len(visits), width, -1).max(axis=1)
        counts[:, -1] += -counts.sum(axis=1) % unroll
        first = (np.cumsum(counts) - counts.ravel()).reshape(counts.shape)
        place, term = np.divmod(group, len(profiles))
        link, lane = first[place // width, term] + _ranks(group), place % width

        records = np.zeros((counts.sum(), 2 * width if self._stored else width + 1), np.int32)
        weights = np.zeros((len(records), width))
        records[link, lane], weights[link, lane] = source, weight
        if self._stored:
            records[link, width + lane] = coefficient
        else:
            records[link, width] = profiles[term]
        used = counts.any(axis=1)
        visits[used, VISIT.links] = self._index.append(records) + records.shape[1] * first[used, 0]
        visits[used, VISIT.weights] = self._values.append(weights) + width * first[used, 0]
        visits[:, VISIT.gathers] = counts.sum(axis=1) // unroll

    def finish(self, visits: Indices, steps: list[tuple[Indices, bool]]) -> tuple[np.ndarray, np.ndarray]:
        """`index` and `values`, given a visit to every block, and each step's visits and whether it adds to z."""
        self._header[HEADER.blocks], self._header[HEADER.visits] = len(visits), self._index.append(visits)
        records = [(len(part), self._index.append(part), adds) for part, adds in steps]
        self._header[HEADER.steps] = self._index.append(np.array(records))
        self._values.append(np.zeros(self._schedule.width))  # a shifted load can reach up to a row past the end
        return np.concatenate(self._index.parts), np.concatenate(self._values.parts)
