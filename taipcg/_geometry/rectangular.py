"""Meshes of ny rows and nx columns, and the numbering of faces that they share."""

import abc
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .mesh import Faces, Fluxes, Lattice, Mesh, Side

_SIDE_NAMES = (("west", "east"), ("south", "north"))


class Axis(NamedTuple):
    """The geometry along x or y. Each array broadcasts to (lines across the axis, cells along it), or one more."""

    lengths: np.ndarray  # of the edge before each cell, and of the one after the last
    before: np.ndarray  # from each centre to the edge before it
    after: np.ndarray


class Rectangular(Mesh):
    """Faces are listed for x, then for y, each line by line. A periodic line's last face joins its two ends."""

    periodic: tuple[bool, bool] = (False, False)  # (x, y)
    _falling: tuple[bool, bool] = (False, False)

    @abc.abstractmethod
    def _make_axis(self, axis: int) -> Axis:
        """Axis 0 is x."""

    @property
    def _lattice(self) -> Lattice:
        return Lattice(1, *self.shape)

    def _lines(self, axis: int) -> np.ndarray:
        cells = np.arange(self.size).reshape(self.shape)
        return cells.T if axis else cells

    def _axis(self, axis: int) -> Axis:
        lines, cells = self.shape[::-1] if axis else self.shape
        lengths, before, after = self._make_axis(axis)
        return Axis(
            np.broadcast_to(lengths, (lines, cells + 1)), *(np.broadcast_to(h, (lines, cells)) for h in (before, after))
        )

    def _face_shape(self, axis: int) -> tuple[int, int]:
        lines, cells = self.shape[::-1] if axis else self.shape
        return lines, cells if self.periodic[axis] and cells > 1 else cells - 1

    @property
    def _x_face_count(self) -> int:
        return math.prod(self._face_shape(0))

    def _make_faces(self) -> Faces:
        parts = []
        for axis in (0, 1):
            lines, (lengths, before, after) = self._lines(axis), self._axis(axis)
            count = self._face_shape(axis)[1]
            cells = np.stack([lines, np.roll(lines, -1, axis=1)])
            halves = np.stack([after, np.roll(before, -1, axis=1)])
            parts.append([part[..., :count].reshape(*part.shape[:-2], -1) for part in (cells, lengths[:, 1:], halves)])
        return Faces(*(np.concatenate(pair, axis=-1) for pair in zip(*parts, strict=True)))

    def _side_name(self, axis: int, end: int) -> str:
        """The name of the side at the start (0) or the end (−1) of the indices."""
        return _SIDE_NAMES[axis][int((end != 0) != self._falling[axis])]

    def _sides(self) -> dict[str, Side]:
        return self._rim

    @cached_property
    def _rim(self) -> dict[str, Side]:
        self._require_memory()
        sides = {}
        for axis in (0, 1):
            lines, (lengths, before, after) = self._lines(axis), self._axis(axis)
            for end, halves in ((0, before), (-1, after)):
                if not self.periodic[axis] and lengths[:, end].any():
                    sides[self._side_name(axis, end)] = Side(*(a[:, end].copy() for a in (lines, lengths, halves)))
        return sides

    def _why_no_side(self, name: str) -> str:
        for axis, names in enumerate(_SIDE_NAMES):
            if name in names and self.periodic[axis]:
                return f"the mesh is periodic in {'xy'[axis]}"
        return (
            "the mesh is periodic or ends in a pole all round" if name == "sides" else "the mesh ends in a pole there"
        )

    def _fluxes(self, inner: np.ndarray, outward: dict[str, np.ndarray], z: np.ndarray) -> Fluxes:
        fields, nz = [], inner.shape[1]
        for axis, part in enumerate(np.split(inner, [self._x_face_count])):
            lines, count = self._face_shape(axis)
            flows = np.zeros((lines, self.shape[1 - axis] + 1, nz))
            flows[:, 1 : count + 1] = part.reshape(lines, count, nz)
            if self.periodic[axis]:
                flows[:, 0] = flows[:, -1]
            else:
                flows[:, 0] -= outward.get(self._side_name(axis, 0), 0.0)
                flows[:, -1] += outward.get(self._side_name(axis, -1), 0.0)
            fields.append(np.ascontiguousarray(flows.transpose((2, 1, 0) if axis else (2, 0, 1))))
        return Fluxes(fields[0], fields[1], z)
