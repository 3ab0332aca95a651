"""Dividing a mesh's columns among ranks, so that each has about as many active cells."""

import math

import numpy as np

Box = tuple[slice, ...]

# What a cut may cost in balance: to be half as long; for each time that multigrid can halve the mesh up to it; and to
# halve the ranks, which lines cuts up and so leaves each box fewer neighbours.
_FOR_SHORTNESS, _FOR_EVENNESS, _FOR_HALVING = 0.03, 0.003, 0.02
_DRY_COLUMN = 1e-3  # of a cell, so that land is divided too


def _size(part: slice) -> int:
    return part.stop - part.start


def _best_cut(box: Box, axis: int, weights: np.ndarray | None, ranks: int) -> tuple[float, int, int, int]:
    """Its cost, the axis, where it lies, and how many of the ranks come before it."""
    others = tuple(other for other in range(len(box)) if other != axis)
    area = math.prod(_size(box[other]) for other in others)
    slices = np.ones(_size(box[axis])) if weights is None else weights[box].sum(axis=others) + _DRY_COLUMN * area
    before = np.cumsum(slices)[:-1] / slices.sum()
    low_ranks = np.clip(np.round(before * ranks), -(-ranks // 3), 2 * ranks // 3)
    costs = ranks * np.maximum(before / low_ranks, (1 - before) / (ranks - low_ranks))
    places = np.arange(box[axis].start + 1, box[axis].stop)
    if axis >= len(box) - 2:  # a cut between the panels of a cube is at least no longer than the others
        costs += _FOR_HALVING * np.abs(2 * low_ranks / ranks - 1)
        costs += _FOR_SHORTNESS * math.log2(area / min(map(_size, box[-2:])))
        costs += _FOR_EVENNESS * sum(places % 2**n > 0 for n in range(1, 5))
    best = np.argmin(costs)
    return costs[best], axis, int(places[best]), int(low_ranks[best])


def boxes(box: Box, weights: np.ndarray | None, ranks: int) -> list[Box]:
    """Recursive bisection of a rectangle, or of the panels of a cube. Spare ranks get empty boxes."""
    axes = [axis for axis, part in enumerate(box) if _size(part) > 1]
    if ranks == 1 or not axes:
        return [box] + [(slice(0, 0),) * len(box)] * (ranks - 1)
    _, axis, place, low_ranks = min(_best_cut(box, axis, weights, ranks) for axis in axes)
    low, high = (
        (*box[:axis], part, *box[axis + 1 :]) for part in (slice(box[axis].start, place), slice(place, box[axis].stop))
    )
    return boxes(low, weights, low_ranks) + boxes(high, weights, ranks - low_ranks)


def stretches(order: np.ndarray, weights: np.ndarray | None, ranks: int) -> list[tuple[np.ndarray]]:
    """Successive parts of an order that keeps neighbours close, each sorted."""
    cells = np.ones(len(order)) if weights is None else weights[order] + _DRY_COLUMN
    ends = np.searchsorted(np.cumsum(cells) - cells / 2, cells.sum() * np.arange(1, ranks) / ranks)
    return [(np.sort(part),) for part in np.split(order, ends)]
