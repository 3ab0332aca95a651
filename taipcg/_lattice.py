"""The shape that meshes and networks share."""

from typing import NamedTuple


class Lattice(NamedTuple):
    """Columns that form equal rectangles, numbered row by row."""

    panels: int
    ny: int
    nx: int
