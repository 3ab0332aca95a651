"""Column problems that arise while levels are built, solved by LAPACK."""

import numpy as np

from .._arrays import Floats


def solve_columns(vertical: Floats, excess: Floats, sources: Floats) -> Floats:
    """T⁻¹ sources, where T has the given vertical conductances and `excess` more on its diagonal.

    Levels are the last axis, and `sources` may have a further first one. `excess` and `sources` may be overwritten.
    """
    from scipy.linalg.lapack import dptsv  # slow to import, and seldom needed

    couplings, diagonal = np.negative(vertical, order="C").ravel(), excess.ravel()
    diagonal -= couplings
    diagonal[1:] -= couplings[:-1]
    diagonal *= 1 + 4e-15  # keeps the pivots of a sealed column positive
    diagonal[diagonal == 0] = 1
    columns = sources.reshape(-1, len(diagonal)).T
    return dptsv(diagonal, couplings[: max(1, len(diagonal) - 1)], columns, True, True, True)[2].T.reshape(
        sources.shape
    )
