"""The discrete system: columns of cells, joined sideways by faces and grounded by a mass term.

(A u)_cell = mass · u + Σ conductance · (u − u_neighbour)
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._geometry.mesh import Lattice

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Coefficient:
    """A number for each item (a column or a face) and level.

    In product form that is `plans @ profiles`, with few terms. Without profiles, `plans` holds every number.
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

    def take(self, items: Indices) -> Coefficient:
        return Coefficient(self.plans[items], self.profiles)

    def times(self, other: Coefficient) -> Coefficient:
        """Cell by cell. In product form, `other` has a single term."""
        if self.profiles is None or other.profiles is None:
            return Coefficient(self.dense() * other.dense())
        return Coefficient(self.plans * other.plans, self.profiles * other.profiles)

    def compacted(self) -> Coefficient:
        """With one term for each distinct profile, and none that is zero unless all are."""
        if self.profiles is None:
            return self
        used = self.plans.any(axis=0) & self.profiles.any(axis=1)
        if not used.any():
            return Coefficient(np.zeros((len(self.plans), 1)), self.profiles[:1])
        profiles, term = np.unique(self.profiles[used], axis=0, return_inverse=True)
        plans = self.plans[:, used]
        return Coefficient(
            np.stack([plans[:, term.ravel() == t].sum(axis=1) for t in range(len(profiles))], 1), profiles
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
    """Either all three coefficients are in product form, the vertical one with a single term, or none is."""

    nz: int
    faces: Indices  # (2, faces): the columns on the two sides
    horizontal: Coefficient  # per face
    vertical: Coefficient  # per column, from each level to the next; zero at the last
    mass: Coefficient  # per column
    lattice: Lattice | None
    order: Indices | None = None  # of the columns, to keep neighbours close, if their numbering may not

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
        return sp.csc_array(entries, shape=(self.columns, count))

    def totals(self, per_face: Floats) -> Floats:
        """Each column's sum over its faces."""
        return np.add(*(np.bincount(side, per_face, self.columns) for side in self.faces), dtype=np.float64)

    def line_excess(self) -> Coefficient:
        """A's diagonal without the vertical conductances."""
        return self.mass + self.horizontal.mapped(self.incidence())
