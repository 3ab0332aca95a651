"""The system on the host: as a product, and as an explicit matrix. Fields here have shape (columns, nz)."""

import numpy as np
import scipy.sparse as sp

from .conductances import Conductances, Floats, Indices

BYTES_PER_CELL = 280  # the peak while assembling


def flows(system: Conductances, u: Floats) -> tuple[Floats, Floats]:
    """The flow through each face from its first column to its second, and from each level to the next."""
    seen = system.window.extend(u)
    sideways = system.horizontal.dense() * (seen[system.faces[0]] - seen[system.faces[1]])
    return sideways, system.vertical.dense()[:, :-1] * (u[:, :-1] - u[:, 1:])


def multiply(system: Conductances, u: Floats) -> Floats:
    sideways, onward = flows(system, u)
    product = system.mass.dense() * u + system.incidence(-1.0) @ sideways
    return product + np.diff(onward, axis=1, prepend=0, append=0)


def assemble(system: Conductances, numbers: Indices, size: int, *, row_sums: bool = False) -> sp.csr_array:
    """The matrix with cells numbered by `numbers`. With `row_sums`, the diagonal holds each row's sum instead.

    The rows of ghosts are incomplete.
    """
    seen = numbers.astype(np.int32 if size < 2**31 else np.int64)
    cells = seen[: system.columns]
    vertical = system.vertical.dense()
    if row_sums:
        diagonal = system.mass.dense()
    else:
        diagonal = system.line_excess().dense() + vertical + np.roll(vertical, 1, axis=1)
    first = np.concatenate([seen[system.faces[0]].ravel(), cells[:, :-1].ravel()])
    second = np.concatenate([seen[system.faces[1]].ravel(), cells[:, 1:].ravel()])
    couplings = -np.concatenate([system.horizontal.dense().ravel(), vertical[:, :-1].ravel()])
    values = np.concatenate([couplings, diagonal.ravel(), couplings])
    rows, columns = np.concatenate([first, cells.ravel(), second]), np.concatenate([second, cells.ravel(), first])
    del first, second, couplings
    assembled = sp.csr_array((values, (rows, columns)), shape=(size, size))
    assembled.eliminate_zeros()
    return assembled
