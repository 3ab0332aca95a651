"""Some columns of a mesh, or all of them."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats, Indices, find
from .._limits import require_memory
from .mesh import Faces, Mesh, Side


class Patch:
    """The columns at `index`, with every face that touches one, in the mesh's order.

    Its arrays are made on first use, so that a mesh too large is refused before they exist.
    """

    def __init__(self, mesh: Mesh, index: tuple[Any, ...] | None = None, part_of: Patch | None = None):
        self.mesh, self.part_of = mesh, part_of
        self.index = tuple(slice(0, size) for size in mesh.shape) if index is None else index
        self.shape = tuple(part.stop - part.start if isinstance(part, slice) else len(part) for part in self.index)
        self.size = math.prod(self.shape)

    def part(self, index: tuple[Any, ...]) -> Patch:
        return Patch(self.mesh, index, self)

    def require_memory(self) -> None:
        require_memory(f"a mesh of shape {self.shape}", 200 * self.size)

    @cached_property
    def areas(self) -> Floats:
        self.require_memory()
        areas = self.mesh.areas(self.index)
        areas.flags.writeable = False
        return areas

    @cached_property
    def _graph(self) -> tuple[Indices, Faces]:
        self.require_memory()
        faces = self.mesh.faces(self.index)
        if self.size == self.mesh.size:
            return np.arange(self.size), faces
        lists = [np.arange(size)[part] for size, part in zip(self.mesh.shape, self.index, strict=True)]
        own = np.ravel_multi_index(np.ix_(*lists), self.mesh.shape).ravel()
        numbers = np.append(own, np.setdiff1d(faces.cells, own))
        return numbers, faces._replace(cells=find(numbers, faces.cells))

    @property
    def numbers(self) -> Indices:
        """In the mesh: of the patch's own columns, and then of the ghosts, which are those just outside it."""
        return self._graph[0]

    @property
    def faces(self) -> Faces:
        """Their cells are places in `numbers`."""
        return self._graph[1]

    @property
    def positions(self) -> Indices | None:
        return None if self.mesh.positions is None else self.mesh.positions[self.numbers[: self.size]]

    def places(self, numbers: Indices) -> Indices:
        """Where some of the mesh's columns stand in `numbers`, or −1."""
        return numbers if self.size == self.mesh.size else find(self.numbers, numbers)

    def along(self, name: str) -> Any:
        """Where the patch's cells stand in a side of the mesh."""
        if self.size == self.mesh.size:
            return slice(None)
        places = self.places(self.mesh.sides()[name].cells)
        return np.flatnonzero((places >= 0) & (places < self.size))

    def side(self, name: str) -> Side:
        along = self.along(name)
        cells, lengths, halves = (part[along] for part in self.mesh.sides()[name])
        return Side(self.places(cells), lengths, halves)

    def is_same(self, other: Patch) -> bool:
        if self.shape != other.shape or not self.mesh.is_same(other.mesh):
            return False
        return all(np.all(one == another) for one, another in zip(self.index, other.index, strict=True))
