"""Fields put together from the ranks' parts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .ranks import Ranks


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


def gathered(ranks: Ranks, part: np.ndarray, index: tuple[Any, ...], plan: tuple[int, ...]) -> np.ndarray | None:
    """The whole field on rank 0, and None on the others."""
    whole = np.empty((len(part), *plan), part.dtype) if ranks.rank == 0 else None
    for levels, slab in in_slabs(ranks, part, index, plan):
        assert whole is not None
        whole[levels] = slab
    return whole
