"""A grid's part for each rank, and fields put together from their parts."""

import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._distributed.ranks import Ranks, ranks_of
from .._geometry.grid import Grid
from .._geometry.part import MeshPart
from .._io import labelled
from . import inputs

Counter = Callable[[Grid], np.ndarray | None]  # weights that broadcast to a part's shape, if they are not all equal


def _part(grid: Grid, ranks: Ranks, index: tuple[Any, ...]) -> Grid:
    part = Grid(grid.mesh, grid.levels)
    part._mesh, part._of = MeshPart(grid.mesh, index, ranks), grid
    part._dimensions = labelled.restricted(grid._dimensions, part.local)
    return part


def divided(grid: Grid, ranks: Ranks, count: Counter) -> Grid:
    """This rank's part. The ranks count the active cells in equal parts first, so that none reads the whole mask."""
    mesh, checksum = grid.mesh, zlib.crc32(grid.levels.tobytes())
    for array in (mesh.radius or 0.0, *mesh._definition()):
        checksum = zlib.crc32(np.asarray(array).tobytes(), checksum)
    ranks.require_same(**{"the grid's shape": grid.shape, "the checksum of the grid's coordinates": checksum})
    part = _part(grid, ranks, mesh._divide(None, ranks.size)[ranks.rank])
    weights = count(part) if ranks.size > 1 else None
    if not ranks.any(weights is not None):
        return part

    def divide(plans: list[tuple[Any, np.ndarray]]) -> list[Any]:
        whole = np.empty(mesh.shape, np.float32)
        for index, plan in plans:
            whole[index] = plan
        return mesh._divide(whole.astype(np.float64) * (grid.shape[0] / (whole.max() or 1.0)), ranks.size)

    plan = np.broadcast_to(1 if weights is None else weights, part.shape).sum(axis=0, dtype=np.float32)
    return _part(grid, ranks, ranks.ask_first((part.mesh._local, plan), divide))


def split(grid: Grid, comm: Any, active: Any) -> Grid:
    def count(part: Grid) -> np.ndarray | None:
        is_plan = getattr(active, "shape", None) == grid.mesh.shape and not (
            labelled.is_labelled(active) and grid._dimensions
        )
        return None if active is None else inputs.weights(np.asanyarray(active)[None] if is_plan else active, part)

    ranks = ranks_of(comm)
    with ranks.together():
        if grid._is_part:
            raise ValueError("the grid is one rank's part already; split the whole grid")
        return divided(grid, ranks, count)


def in_slabs(ranks: Ranks, part: np.ndarray, index: tuple[Any, ...], plan: tuple[int, ...]) -> Iterator[tuple]:
    """The whole field on rank 0, as (levels, values), a rank's worth at a time. The other ranks only send."""
    indices, depth = ranks.deliver({0: index}), -(-len(part) // ranks.size)
    for start in range(0, len(part), depth):
        levels = slice(start, min(start + depth, len(part)))
        if ranks.size == 1:
            yield levels, part
        elif pieces := ranks.deliver({0: part[levels]}):
            slab = np.empty((levels.stop - start, *plan), part.dtype)
            for rank, piece in pieces.items():
                slab[(slice(None), *indices[rank])] = piece
            yield levels, slab


def gathered(grid: Grid, part: np.ndarray) -> np.ndarray | None:
    ranks, shape = grid._ranks, grid._whole.shape
    whole = np.empty(shape, part.dtype) if ranks.rank == 0 else None
    for levels, slab in in_slabs(ranks, part, grid.mesh._local, shape[1:]):
        assert whole is not None
        whole[levels] = slab
    return whole
