"""A solver's options, checked, and the room that they need."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._choices import ARCHS, DTYPES
from .._discretisation import coarsening, levels, matrix
from .._discretisation.conductances import Conductances, Indices
from .._geometry.grid import Grid
from .._limits import STORED_BYTES_PER_CELL, require_indexable, require_memory

PRECONDITIONERS: dict[str, Callable[[Conductances, Indices], Iterable[levels.Level]]] = {
    "multigrid": coarsening.multigrid,
    "line": levels.line,
    "line-ssor": levels.line_ssor,
    "none": levels.identity,
}
ALGORITHMS = ("fused", "standard", "csr")
DEFAULT_RTOL = {"float64": 1e-8, "float32": 1e-5}

# A software Vulkan device silently ends a thread's loops after 65,535 rounds in all.
_VULKAN_MOST_LEVELS = 2048


@dataclass(frozen=True)
class Options:
    preconditioner: str
    algorithm: str
    dtype: np.dtype
    arch: str

    @classmethod
    def checked(cls, preconditioner: Any, algorithm: Any, dtype: Any, arch: Any) -> "Options":
        _checks.choice("preconditioner", preconditioner, ("auto", *PRECONDITIONERS))
        try:
            dtype_name = None if dtype is None else np.dtype(dtype).name
        except TypeError:
            dtype_name = dtype
        return cls(
            "multigrid" if preconditioner == "auto" else preconditioner,
            _checks.choice("algorithm", algorithm, ALGORITHMS),
            np.dtype(_checks.choice("dtype", dtype_name, DTYPES)),
            _checks.choice("arch", arch, ARCHS),
        )

    def require_room(self, grid: Grid, arch: str, is_stored: bool = False, *, has_vectors: bool = False) -> None:
        """Refuse a grid that cannot fit. A CUDA device's own memory shows only when it is asked for."""
        nz, columns, on_node = grid.shape[0], grid.mesh.size, grid._ranks.on_node
        what = f"a grid of shape {grid.shape}" + (f" on each of {on_node} ranks" if on_node > 1 else "")
        padded = (nz + 1) * (columns + 64)  # with a spare row, and a last block
        # The largest array holds the matrix, or four stored coefficients or one value per cell of every level.
        per_level = 7 if self.algorithm == "csr" else 4 if is_stored else 1
        require_indexable(what, padded * per_level * (4 if self.preconditioner == "multigrid" else 3) // 3)
        if arch == "vulkan" and nz + padded // 2**17 > _VULKAN_MOST_LEVELS:
            raise ValueError(f"{what} is too deep for Vulkan, which takes {_VULKAN_MOST_LEVELS} levels; use arch='cpu'")
        # The result is one field on the host. Set-up holds tables for every column.
        fields = 1 if arch == "cuda" or has_vectors else 8
        per_cell = fields * self.dtype.itemsize + (matrix.BYTES_PER_CELL if self.algorithm == "csr" else 0)
        require_memory(what, on_node * ((per_cell + is_stored * STORED_BYTES_PER_CELL) * padded + 1000 * columns))
