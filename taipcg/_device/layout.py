"""Where each column lives on the device.

Columns are grouped into blocks of one colour. A field holds block after block; a block holds level after level, with
its columns side by side, so the horizontal index is fastest and a column solve reads one contiguous stream.
"""

from dataclasses import dataclass

import numpy as np

from .._discretisation.colouring import checkerboard
from .._discretisation.conductances import Indices

# Blocks run along y in strips this many columns wide, so that a row's neighbours stay in cache on any grid.
_STRIP = 8
_MOST_PADDING = 1.1

Split = tuple[int, int]


@dataclass(frozen=True)
class Layout:
    width: int
    nz: int
    start: int  # the address of the first block
    places: Indices  # per column: block · width + lane
    blocks: int
    split: Split | None  # the patches in y and x, if each lane holds a patch of a lattice

    @property
    def stride(self) -> int:
        # An odd number of rows keeps the same level of different blocks out of the same cache set.
        return (self.nz | 1) * self.width

    @property
    def end(self) -> int:
        return self.start + self.blocks * self.stride

    def addresses(self) -> Indices:
        """The address of each column's first level."""
        block, lane = np.divmod(self.places, self.width)
        return self.start + block * self.stride + lane

    def blocks_of(self, columns: np.ndarray) -> Indices:
        """The blocks that hold any of the given columns, in order."""
        return np.flatnonzero(np.bincount(self.places[columns] // self.width, minlength=self.blocks))

    def spread(self, per_column: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """(columns, n) values as (blocks, n, width), with zeros in the padding."""
        padded = np.zeros((self.blocks * self.width, per_column.shape[1]), dtype)
        padded[self.places] = per_column
        return padded.reshape(self.blocks, self.width, -1).transpose(0, 2, 1)


def arrange(
    colours: Indices, lattice: tuple[int, int] | None, nz: int, width: int, finer: Layout | None = None
) -> Layout:
    """Lay out a level, after `finer` if there is one. Columns of one colour must share no face."""
    # A shifted load can reach up to a row before the first block.
    start = finer.end if finer else width
    if lattice and np.array_equal(colours, checkerboard(lattice)):
        split = _choose_split(lattice, width, finer.split if finer else None)
        if split:
            return Layout(width, nz, start, *_by_patch(lattice, split), split)
    return Layout(width, nz, start, *_by_colour(colours, width), None)


def _patch_shape(lattice: tuple[int, int], split: Split) -> tuple[int, int]:
    """Even along each axis that is split, so that the same place in every patch has the same colour."""
    rows, columns = (size if parts == 1 else -(-size // (2 * parts)) * 2 for size, parts in zip(lattice, split, strict=True))
    return rows, columns


def _choose_split(lattice: tuple[int, int], width: int, preferred: Split | None) -> Split | None:
    def padding(split: Split) -> float:
        return np.prod(_patch_shape(lattice, split)) * width / np.prod(lattice)

    splits = [(2**n, width // 2**n) for n in range(width.bit_length())]
    # The finer level's split keeps the transfers contiguous, and a square one survives the most coarsenings.
    best = min(splits, key=lambda split: (split != preferred or padding(split) > 1, padding(split), sum(split)))
    return best if padding(best) <= _MOST_PADDING else None


def _by_patch(lattice: tuple[int, int], split: Split) -> tuple[Indices, int]:
    """Cut the lattice into a patch per lane. A block is one place in all patches, so its neighbours are blocks."""
    rows, columns = _patch_shape(lattice, split)
    j, i = np.indices((rows, columns)).reshape(2, -1)
    block = np.argsort(np.lexsort((i, j, i // _STRIP))).reshape(rows, columns)
    lane_y, local_j = np.divmod(np.arange(lattice[0])[:, None], rows)
    lane_x, local_i = np.divmod(np.arange(lattice[1]), columns)
    places = block[local_j, local_i] * (split[0] * split[1]) + lane_y * split[1] + lane_x
    return places.ravel(), rows * columns


def _by_colour(colours: Indices, width: int) -> tuple[Indices, int]:
    """Fill blocks with successive columns of a colour, and keep the blocks of all colours in the columns' order."""
    members = [np.flatnonzero(colours == colour) for colour in range(colours.max() + 1)]
    leaders = np.sort(np.concatenate([columns[::width] for columns in members]))
    places = np.empty(len(colours), np.intp)
    for columns in members:
        block, lane = np.divmod(np.arange(len(columns)), width)
        places[columns] = np.searchsorted(leaders, columns[::width])[block] * width + lane
    return places, len(leaders)
