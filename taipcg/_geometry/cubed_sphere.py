"""Six gnomonic panels, joined along the edges of a cube."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from . import sphere
from .gnomonic import GnomonicPanel
from .mesh import Faces, Fluxes, Lattice, Mesh, Side

_X, _Y, _Z = np.eye(3, dtype=np.intp)
# Each panel's centre, and its x and y. Four go east round the equator; then come the north and the south.
_FRAMES = np.array([(_X, _Y, _Z), (_Y, -_X, _Z), (-_X, -_Y, _Z), (-_Y, _X, _Z), (_Z, _Y, -_X), (-_Z, _Y, _X)])
_SIDES = {"west": (0, -1, 0), "east": (0, 1, 0), "south": (0, 0, -1), "north": (0, 0, 1)}


class _Rim(NamedTuple):
    """The outer edges of all panels, listed by panel, side and place."""

    pairs: np.ndarray  # (2, seam faces): the two entries that are one edge
    cells: np.ndarray
    lengths: np.ndarray


class CubedSphere(Mesh):
    """Faces are listed panel by panel, and then for the seams."""

    radius: float

    def __init__(self, m: int, radius: float):
        self.shape, self.radius, self._panel = (6, m, m), radius, GnomonicPanel(m, radius)

    @property
    def _lattice(self) -> Lattice:
        return Lattice(*self.shape)

    def _positions(self, cells: np.ndarray, step: object = 0) -> np.ndarray:
        """The centres of cells on a cube of side 2m, where they are whole numbers, moved within their panels."""
        m, (panel, j, i) = self.shape[1], np.unravel_index(cells, self.shape)
        local = np.stack([np.full_like(i, m), 2 * i + 1 - m, 2 * j + 1 - m], axis=-1) + np.asarray(step)
        return np.einsum("...a,...ab->...b", local, _FRAMES[panel])

    @cached_property
    def _rim(self) -> _Rim:
        sides = [self._panel._sides()[name] for name in _SIDES]
        cells = np.arange(6)[:, None, None] * self._panel.size + np.stack([side.cells for side in sides])
        middles = self._positions(cells, np.array(list(_SIDES.values()))[:, None]).reshape(-1, 3)
        lengths = np.tile(np.concatenate([side.lengths for side in sides]), 6)
        return _Rim(np.lexsort(middles.T).reshape(-1, 2).T, cells.ravel(), lengths)

    def _make_areas(self) -> np.ndarray:
        return np.tile(self._panel.areas, (6, 1, 1))

    def _make_faces(self) -> Faces:
        inner, (pairs, cells, lengths) = self._panel._faces, self._rim
        half = self.radius * sphere.angle(*self._positions(cells[pairs]).astype(np.float64)) / 2
        return Faces(
            np.hstack([*(inner.cells + panel * self._panel.size for panel in range(6)), cells[pairs]]),
            np.concatenate([np.tile(inner.lengths, 6), lengths[pairs[0]]]),
            np.hstack([np.tile(inner.halves, 6), [half, half]]),
        )

    def _sides(self) -> dict[str, Side]:
        return {}

    def _why_no_side(self, name: str) -> str:
        return "the mesh covers the whole sphere"

    def _centres(self) -> tuple[np.ndarray, np.ndarray]:
        self._require_memory()
        return sphere.degrees(self._positions(np.arange(self.size).reshape(self.shape)))

    def _fluxes(self, inner: np.ndarray, outward: dict[str, np.ndarray], z: np.ndarray) -> Fluxes:
        *within, seams = np.split(inner, len(self._panel._faces.lengths) * np.arange(1, 7))
        leaving = np.empty((6, 4, self.shape[1], inner.shape[1]))
        leaving.reshape(-1, inner.shape[1])[self._rim.pairs] = seams, -seams
        panels = [self._panel._fluxes(within[n], dict(zip(_SIDES, leaving[n], strict=True)), z) for n in range(6)]
        return Fluxes(np.stack([panel.x for panel in panels], 1), np.stack([panel.y for panel in panels], 1), z)

    def _definition(self) -> tuple[object, ...]:
        return ()
