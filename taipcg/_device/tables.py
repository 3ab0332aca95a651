"""The two arrays that describe an operator or a preconditioner to the kernels: `index` (int32) and `values`.

A *visit* is the work on one block of columns, and a *link* brings one neighbour to each of the block's lanes. A link is
a *run*, if those neighbours lie side by side in memory, or else a *gather*, with an address per lane. Walls, padding
and unused lanes have weight zero. Grids, periodic wrap, ghosts and the transfers between levels differ
only in their links.

    index    header | link records | visit records | step records
    run      the address of x, then the address of each coefficient
    gather   an address of x per lane, then the address of each coefficient (one per lane, if stored)
    values   product form: the vertical profile, the diagonal's profiles, then plans, face profiles and link weights
             stored: per block and level, a row of vertical and a row of diagonal coefficients; faces;
             interpolation weights; link weights

A link's weight is multiplied by one coefficient per level, or by two where it also interpolates between stored levels.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._arrays import Floats, Indices
from .._multigrid.levels import Shares
from .._network.coefficient import Coefficient
from .layout import Layout
from .schedule import Schedule


class HEADER:
    nz, terms, steps, size = range(4)


class VISIT:
    cells, columns, links, weights, runs, gathers, size = range(7)


class STEP:
    blocks, visits, adds, size = range(4)


EVERY_BLOCK = 0, 1  # the range of the first step, which visits each block once
MANY = 3  # this many terms or more share one kernel, which loops over them


class Form:
    """What a kernel has to know of its tables when it is compiled. Quadrants takes no tuple or dataclass for this."""

    def __init__(self, terms: int, coefficients: int, is_factorised: bool):
        self.terms = terms  # the products in the diagonal, up to MANY; 0 if coefficients are stored per cell
        self.coefficients = coefficients  # per link
        self.is_factorised = is_factorised  # inverse pivots stand in place of the diagonal


# Kernels are compiled once for each object, so equal forms have to be the same one.
shared_form = functools.cache(Form)

Tables = tuple[np.ndarray, np.ndarray]  # index, values

_ONE = -1  # in place of the address of a coefficient

# A gather costs a CPU about as much as this many runs.
_GATHER_COST = 4


class Couplings(NamedTuple):
    """The terms of a level's face conductances: each is a weight times the coefficient at an address."""

    face: Indices
    weight: Floats
    coefficient: Indices


class Entries(NamedTuple):
    """Terms of the form: a column receives weight · coefficient · share · x[source]. Both are addresses."""

    column: Indices
    source: Indices
    weight: Floats
    coefficient: Indices
    share: Indices | None = None

    def chosen(self, which: np.ndarray) -> "Entries":
        return self if which.all() else Entries._make(None if part is None else part[which] for part in self)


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
    def __init__(
        self,
        schedule: Schedule,
        dtype: np.dtype,
        factor: float,
        vertical: Coefficient,
        diagonal: Coefficient,
        interpolates: bool = False,
    ):
        """`vertical` and `diagonal` give the form and the profiles, which all levels share. `factor` scales A."""
        self._schedule, self._factor = schedule, factor
        self._index, self._values = _Growing(np.dtype(np.int32), []), _Growing(dtype, [])
        self._header = np.zeros(HEADER.size, np.int32)
        self._index.append(self._header)
        self._stored = vertical.profiles is None
        if vertical.profiles is None or diagonal.profiles is None:
            # The ones lie at address 0, and a shifted load can reach up to a row before what follows.
            self._values.append(np.ones((vertical.plans.shape[1], schedule.width)))
            self.form = shared_form(0, 2 if interpolates else 1, False)
        else:
            self._values.append(np.vstack([vertical.profiles, diagonal.profiles]))
            self._header[HEADER.terms] = len(diagonal.profiles)
            self.form = shared_form(min(len(diagonal.profiles), MANY), 1, False)

    def add_columns(self, layout: Layout, vertical: Coefficient, diagonal: Coefficient) -> Indices:
        """Write the coefficients within columns. Returns their address for each block."""
        parts = [layout.spread(part.plans * self._factor, self._values.dtype) for part in (vertical, diagonal)]
        rows = np.stack(parts, axis=2) if self._stored else np.concatenate(parts, axis=1)
        self._header[HEADER.nz] = layout.nz
        return self._values.append(rows) + np.arange(layout.blocks) * rows[0].size

    def add_faces(self, layout: Layout, firsts: Indices, conductances: Coefficient) -> Couplings:
        plans, profiles = conductances.plans, conductances.profiles
        if profiles is not None:
            face, term = np.nonzero(plans)
            return Couplings(face, plans[face, term] * self._factor, self._values.append(profiles) + term * layout.nz)
        # A face is stored once, in the lane of its first column, so that runs of columns are runs of faces.
        face = np.flatnonzero(conductances.depth_sum)
        rounded = np.multiply(plans, self._factor, out=np.empty(plans.shape, self._values.dtype), casting="same_kind")
        return Couplings(face, np.ones(len(face)), self._add_rows(layout, firsts[face], rounded, face))

    def add_shares(self, layout: Layout, shares: Shares, used: Indices) -> Indices | None:
        """Write the weights of some of `shares`, if they have any. Returns their addresses."""
        if shares.weights is None:
            return None
        distinct, repeats = np.unique(used, return_inverse=True)
        return self._add_rows(layout, shares.fine[distinct], shares.weights, distinct)[repeats]

    def _add_rows(self, layout: Layout, owners: Indices, values: np.ndarray, rows: Indices) -> Indices:
        """Write some rows of (items, nz) values, each in the lane of the column that owns it. Returns the addresses."""
        places = layout.all_places[owners]
        block, lane = np.divmod(places, layout.width)
        key = _ranks(places) * layout.all_blocks + block
        slab = np.unique(key, return_inverse=True)[1]
        room = layout.width * (slab.max(initial=0) + 1)
        if layout.is_irregular and len(places) < 0.8 * room:  # too ragged for runs, so leave no gaps
            slab, lane = np.divmod(np.argsort(np.argsort(block, kind="stable")), layout.width)
        lanes = np.zeros((slab.max(initial=-1) + 1, layout.width, layout.rows), self._values.dtype)
        lanes[slab, lane, : layout.nz] = values[rows]
        return self._values.append(lanes.transpose(0, 2, 1)) + slab * layout.stride + lane

    def link(self, layout: Layout, columns: Indices, entries: list[Entries]) -> Indices:
        """Write the links that carry `entries`, but for those into ghosts. Returns a visit record for each block."""
        if layout.ghosts:
            entries = [part.chosen(part.column < len(layout.places)) for part in entries]
        visits = np.zeros((layout.blocks, VISIT.size), np.intp)
        visits[:, VISIT.cells] = layout.start + np.arange(layout.blocks) * layout.stride
        visits[:, VISIT.columns] = columns
        if not sum(len(part.column) for part in entries):
            return visits
        entries = [
            part._replace(share=np.full(len(part.column), _ONE)) if part.share is None else part for part in entries
        ]
        column, source, weight, *coefficients = map(np.concatenate, zip(*entries, strict=True))
        place, addresses = layout.places[column], np.stack([source, *coefficients[: self.form.coefficients]])
        addresses[2:] = np.where(addresses[2:] == _ONE, place % layout.width, addresses[2:])
        left = self._add_runs(visits, place, weight, addresses) if self._schedule.on_cpu else slice(None)
        if len(place[left]):
            self._add_gathers(visits, place[left], weight[left], addresses[:, left])
        return visits

    def _add_runs(self, visits: Indices, place: Indices, weight: Floats, addresses: Indices) -> np.ndarray:
        """Link the blocks for which runs are the cheaper way. Returns a mask of the entries left over."""
        width = self._schedule.width
        block, lane = np.divmod(place, width)
        starts, run = addresses.copy(), block
        starts[: None if self._stored else 1] -= lane
        member = np.zeros(len(visits), np.intp)  # an entry of each run
        for number, start in enumerate(starts):
            if number == 0 or (start != start[member][run]).any():
                keys, run = np.unique(run << 31 | start, return_inverse=True)
                member = np.empty(len(keys), np.intp)
                member[run] = np.arange(len(run))
        runs = np.bincount(block[member], minlength=len(visits))
        gathers = np.bincount(place, minlength=len(visits) * width).reshape(-1, width).max(axis=1)
        runs[runs > _GATHER_COST * gathers] = 0

        kept, taken = runs[block[member]] > 0, runs[block] > 0
        slot = (np.cumsum(kept) - 1)[run] * width + lane
        weights = np.bincount(slot[taken], weight[taken], minlength=runs.sum() * width)
        first = np.cumsum(runs) - runs
        visits[:, VISIT.links] = self._index.append(starts[:, member[kept]].T) + len(starts) * first
        visits[:, VISIT.weights] = self._values.append(weights) + width * first
        visits[:, VISIT.runs] = runs
        return ~taken

    def _add_gathers(self, visits: Indices, place: Indices, weight: Floats, addresses: Indices) -> None:
        width, unroll, (source, coefficient) = self._schedule.width, self._schedule.unroll, addresses[:2]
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

        records = np.zeros((counts.sum(), len(addresses) * width if self._stored else width + 1), np.int32)
        weights = np.zeros((len(records), width))
        records[link, lane], weights[link, lane] = source, weight
        if self._stored:
            records[link, width * np.arange(1, len(addresses))[:, None] + lane] = addresses[1:]
        else:
            records[link, width] = profiles[term]
        used = counts.any(axis=1)
        visits[used, VISIT.links] = self._index.append(records) + records.shape[1] * first[used, 0]
        visits[used, VISIT.weights] = self._values.append(weights) + width * first[used, 0]
        visits[:, VISIT.gathers] = counts.sum(axis=1) // unroll

    def finish(self, visits: Indices, steps: list[tuple[Indices, bool]]) -> Tables:
        """Given a visit to every block, and each further step's visits and whether it adds to z."""
        records = [(len(part), self._index.append(part), adds) for part, adds in [(visits, False), *steps]]
        self._header[HEADER.steps] = self._index.append(np.array(records))
        self._values.append(np.zeros(self._schedule.width))  # a shifted load can reach up to a row past the end
        return np.concatenate(self._index.parts), np.concatenate(self._values.parts)
