"""One rank's columns of a mesh."""

from functools import cached_property
from typing import Any

import numpy as np

from .._distributed.ranks import Ranks
from .._distributed.window import Window
from .mesh import Faces, Lattice, Mesh, Side


class MeshPart(Mesh):
    """It has every face that touches one of its cells, in the whole mesh's order. Cells are indices of its window."""

    def __init__(self, whole: Mesh, index: tuple[Any, ...], ranks: Ranks):
        lists = [np.arange(size)[part] for size, part in zip(whole.shape, index, strict=True)]
        self.shape, self.radius, self._of, self._index = tuple(map(len, lists)), whole.radius, whole, index
        self._require_memory()
        faces = whole._make_faces(index)
        self._window = Window(ranks, whole.size, np.ravel_multi_index(np.ix_(*lists), whole.shape).ravel(), faces.cells)
        self._faces = faces._replace(cells=self._window.index(faces.cells))

    @property
    def _whole(self) -> Mesh:
        return self._of

    @property
    def _local(self) -> tuple[Any, ...]:
        return self._index

    @property
    def _ranks(self) -> Ranks:
        return self._window.ranks

    @property
    def _lattice(self) -> Lattice | None:
        return self._of._lattice

    @cached_property
    def _positions(self) -> np.ndarray | None:
        return None if self._of._positions is None else self._of._positions[self._window.own]

    def _make_areas(self, index: tuple[Any, ...]) -> np.ndarray:
        return self._of._make_areas(index)

    def _centres(self, index: tuple[Any, ...]) -> tuple[np.ndarray, np.ndarray]:
        return self._of._centres(index)

    def _make_faces(self, index: tuple[Any, ...]) -> Faces:
        return self._of._make_faces(index)

    def _along(self, name: str) -> Any:
        return np.flatnonzero(self._window.owns(self._of._sides()[name].cells))

    def _sides(self) -> dict[str, Side]:
        sides = {name: Side(*(part[self._along(name)] for part in side)) for name, side in self._of._sides().items()}
        return {name: side._replace(cells=self._window.index(side.cells)) for name, side in sides.items()}

    def _why_no_side(self, name: str) -> str:
        return self._of._why_no_side(name)

    def _fluxes(self, index: tuple[Any, ...], inner: np.ndarray, outward: dict[str, np.ndarray], z: np.ndarray) -> Any:
        return self._of._fluxes(index, inner, outward, z)

    def _definition(self) -> tuple[object, ...]:
        return (self._window.own,)

    def _is_same(self, other: Mesh) -> bool:
        return super()._is_same(other) and self._ranks is other._ranks and self._of._is_same(other._whole)

    def __repr__(self) -> str:
        return f"<rank {self._ranks.rank}'s part, of shape {self.shape}, of {self._of}>"
