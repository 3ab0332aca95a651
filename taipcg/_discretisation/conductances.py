"""The discrete system: columns of cells, joined sideways by faces and grounded by a mass term.

(A u)_cell = mass · u + Σ conductance · (u − u_neighbour)
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._distributed.ranks import Ranks
from .._distributed.window import Window
from .._geometry.mesh import Lattice

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


def _is_same_profile(one: Floats, other: Floats) -> bool:
    return bool((np.abs(one - other) <= 1e-14 * one).all())


@dataclass(frozen=True)
class Coefficient:
    """A number for each item (a column or a face) and level.

    In product form that is `plans @ profiles`, with few terms. Without profiles, `plans` holds every number.
    All ranks have the same form and profiles, once they have `agreed`, so plans alone need to pass between them.
    """

    plans: Floats  # (items, terms), or (items, nz)
    profiles: Floats | None = None  # (terms, nz)

    @classmethod
    def product(cls, plan: Floats, profile: Floats) -> Coefficient:
        """One term, with its size moved to the plan so that the profile is safe in float32."""
        peak = profile.max() or 1.0
        return cls((plan * (peak if profile.any() else 0.0)).reshape(-1, 1), (profile / peak).reshape(1, -1))

    @classmethod
    def of(cls, values: Floats) -> Coefficient:
        """Non-negative (items, nz) values, in product form if they are a product to within rounding."""
        if not values.size:
            return cls.product(np.zeros(0), np.ones(values.shape[1]))
        item = np.argmax(values.max(axis=1))
        level = np.argmax(values[item])
        plan, profile = values[:, level], values[item] / (values[item, level] or 1.0)
        sample = slice(None, None, len(values) // 64 + 1)  # most fields fail on a few items
        for items in (sample, slice(None)):
            if (np.abs(np.outer(plan[items], profile) - values[items]) > 2e-15 * values[items]).any():
                return cls(np.ascontiguousarray(values))
        return cls.product(plan, profile)

    def agreed(self, ranks: Ranks) -> Coefficient:
        """One term, or stored, as each rank found its own part. It stays a product if all share a profile."""

        def common(offers: list[tuple[bool, Floats | None]]) -> Floats | None:
            profiles = [profile for is_used, profile in offers if is_used] or [offers[0][1]]
            first = profiles[0]
            fits = first is not None and all(one is not None and _is_same_profile(one, first) for one in profiles)
            return first if fits else None

        profiles = ranks.combine((self.profiles is None or bool(self.plans.any()), self.profiles), common)
        return self.stored() if profiles is None else Coefficient(self.plans, profiles)

    def extended(self, window: Window) -> Coefficient:
        """For the ghost columns too."""
        return Coefficient(window.extend(self.plans), self.profiles)

    def dense(self) -> Floats:
        return self.plans if self.profiles is None else self.plans @ self.profiles

    def at(self, levels: slice) -> Floats:
        return self.plans[:, levels] if self.profiles is None else self.plans @ self.profiles[:, levels]

    def stored(self) -> Coefficient:
        return Coefficient(self.dense())

    def scaled(self, factor: float) -> Coefficient:
        return Coefficient(self.plans * factor, self.profiles)

    def mapped(self, matrix: sp.sparray) -> Coefficient:
        """Weighted sums of items, which keep the product form."""
        return Coefficient(matrix @ self.plans, self.profiles)

    def take(self, items: Indices | slice) -> Coefficient:
        return Coefficient(self.plans[items], self.profiles)

    def times(self, other: Coefficient) -> Coefficient:
        """Cell by cell. In product form, `other` has a single term."""
        if self.profiles is None or other.profiles is None:
            return Coefficient(self.dense() * other.dense())
        return Coefficient(self.plans * other.plans, self.profiles * other.profiles)

    def compacted(self, ranks: Ranks) -> Coefficient:
        """With one term for each distinct profile, and none that is zero unless all are."""
        if self.profiles is None:
            return self
        used = (np.array(ranks.sum(*self.plans.any(axis=0).astype(float))) > 0) & self.profiles.any(axis=1)
        if not used.any():
            return Coefficient(np.zeros((len(self.plans), 1)), self.profiles[:1])
        profiles, term = np.unique(self.profiles[used], axis=0, return_inverse=True)
        first_alike = np.array([[_is_same_profile(one, other) for other in profiles] for one in profiles]).argmax(
            axis=1
        )
        plans, term = self.plans[:, used], first_alike[term.ravel()]
        return Coefficient(
            np.stack([plans[:, term == t].sum(axis=1) for t in np.unique(term)], 1), profiles[np.unique(term)]
        )

    def followed_by(self, other: Coefficient, ranks: Ranks) -> Coefficient:
        """These items, and then the other's."""
        if self.profiles is None or other.profiles is None:
            return Coefficient(np.concatenate([self.dense(), other.dense()]))
        first = Coefficient(np.pad(self.plans, ((0, len(other.plans)), (0, 0))), self.profiles)
        return (first + Coefficient(np.pad(other.plans, ((len(self.plans), 0), (0, 0))), other.profiles)).compacted(
            ranks
        )

    @cached_property
    def depth_sum(self) -> Floats:
        return np.einsum("ik->i", self.plans) if self.profiles is None else self.plans @ self.profiles.sum(axis=1)

    def __add__(self, other: Coefficient) -> Coefficient:
        if self.profiles is None or other.profiles is None:
            return Coefficient(self.dense() + other.dense())
        return Coefficient(np.hstack([self.plans, other.plans]), np.vstack([self.profiles, other.profiles]))


@dataclass(frozen=True)
class Conductances:
    """Either all three coefficients are in product form, the vertical one with a single term, or none is.

    A rank holds its own columns and every face that touches one. A face to a ghost is held by both ranks.
    """

    nz: int
    faces: Indices  # (2, faces): the columns on the two sides, as indices of the window
    horizontal: Coefficient  # per face
    vertical: Coefficient  # per column, from each level to the next; zero at the last
    mass: Coefficient  # per column
    window: Window
    lattice: Lattice | None  # of all ranks' columns
    positions: Indices | None = None  # of the columns, in an order that keeps neighbours close, if their own may not

    @property
    def ranks(self) -> Ranks:
        return self.window.ranks

    def sides_by(self, keys: Indices) -> Indices:
        """(2, faces): the column with the higher key, and the other."""
        return np.where(keys[self.faces[0]] > keys[self.faces[1]], self.faces, self.faces[::-1])

    @property
    def is_counted(self) -> np.ndarray:
        """For each face, whether this is the one rank that counts it."""
        return self.faces[0] < self.columns

    @property
    def box(self) -> Lattice | None:
        """The shape of the own columns, if they fill a box of the lattice."""
        if self.lattice is None or self.columns == self.window.total:
            return self.lattice
        places = np.unravel_index(self.window.own, self.lattice)
        box = Lattice(*(int(np.ptp(place)) + 1 for place in places)) if self.columns else None
        return box if box and math.prod(box) == self.columns else None

    @property
    def columns(self) -> int:
        return len(self.mass.plans)

    @property
    def is_stored(self) -> bool:
        return self.mass.profiles is None

    def stored(self) -> Conductances:
        return replace(
            self, horizontal=self.horizontal.stored(), vertical=self.vertical.stored(), mass=self.mass.stored()
        )

    def in_one_form(self) -> Conductances:
        parts = self.horizontal, self.vertical, self.mass
        return self.stored() if any(part.profiles is None for part in parts) else self

    def incidence(self, second_side: float = 1.0) -> sp.csc_array:
        """Columns × faces: 1 at a face's first column and `second_side` at its second."""
        count = self.faces.shape[1]
        entries = np.tile([1.0, second_side], count), self.faces.T.ravel(), np.arange(0, 2 * count + 1, 2)
        matrix = sp.csc_array(entries, shape=(len(self.window.numbers), count))
        return matrix[: self.columns] if self.window.ghosts else matrix

    def totals(self, per_face: Floats) -> Floats:
        """Each column's sum over its faces."""
        sums = (np.bincount(side, per_face, self.columns)[: self.columns] for side in self.faces)
        return np.add(*sums, dtype=np.float64)

    def line_excess(self) -> Coefficient:
        """A's diagonal without the vertical conductances."""
        return self.mass + self.horizontal.mapped(self.incidence())
