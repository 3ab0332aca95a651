"""A patch of a mesh times vertical levels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .mesh import Mesh, midpoints
from .patch import Patch


@dataclass(frozen=True, eq=False)
class Cells:
    patch: Patch
    levels: Floats  # the heights of the interfaces, rising or falling

    @property
    def mesh(self) -> Mesh:
        return self.patch.mesh

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.levels) - 1, *self.patch.shape)

    @property
    def is_part(self) -> bool:
        return self.patch.part_of is not None

    @property
    def whole(self) -> Cells:
        return Cells(self.patch.part_of or self.patch, self.levels)

    @property
    def local(self) -> tuple[Any, ...]:
        """The index of these cells in a field of the whole."""
        return (slice(None), *self.patch.index)

    @property
    def is_rising(self) -> bool:
        return bool(self.levels[0] < self.levels[1])

    @property
    def centres(self) -> tuple[Floats, Floats, Floats]:
        x, y = self.mesh.centres(self.patch.index)
        return x[None], y[None], midpoints(self.levels).reshape(-1, *(1 for _ in self.patch.shape))

    @property
    def thicknesses(self) -> Floats:
        return np.abs(np.diff(self.levels))

    @property
    def stretch(self) -> Floats:
        """Each interface's radius over the mesh's."""
        return 1 + self.levels / (self.mesh.radius or np.inf)

    @property
    def layer_volumes(self) -> Floats:
        """Volume per unit of mesh area: (r₊³ − r₋³) / 3R², in a form that does not cancel."""
        a, b = self.stretch[:-1], self.stretch[1:]
        return self.thicknesses * (a * a + a * b + b * b) / 3

    def is_same(self, other: Cells) -> bool:
        return np.array_equal(self.levels, other.levels) and self.patch.is_same(other.patch)

    def __repr__(self) -> str:
        part = f", part of {self.whole.shape}" if self.is_part else ""
        return f"<Grid of shape {self.shape}{part}, levels from {self.levels[0]:g} to {self.levels[-1]:g}>"
