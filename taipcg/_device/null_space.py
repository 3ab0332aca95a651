"""The null space of a singular system: a constant on each floating body."""

import numpy as np

from .._discretisation.bodies import Segments
from .._discretisation.conductances import Coefficient
from .kernels.bodies import remove_means
from .space import Field, Space


class NullSpace:
    def __init__(self, space: Space, segments: Segments, volumes: Coefficient):
        assert volumes.profiles is not None
        addresses = space.layout.addresses()[segments.column]
        order = np.argsort(addresses, kind="stable")
        column, first, end, body = (part[order] for part in segments)
        layers, areas = volumes.profiles[0], volumes.plans[column, 0]
        # reduceat, as differences of a running sum would lose thin layers.
        depths = np.add.reduceat(np.append(layers, 0.0), np.stack([first, end], axis=1).ravel())[::2]
        inverse_volumes = 1 / np.bincount(body, areas * depths)
        self._totals = space.device.zeros(2 * len(inverse_volumes), np.dtype(np.float64))
        self._tables = (
            len(column),
            space.device.upload(np.stack([addresses[order], first, end, body], axis=1).astype(np.int32)),
            space.device.upload(np.append(layers, np.stack([areas, inverse_volumes[body]], axis=1))),
            space.layout.nz,
            self._totals,
        )

    def balance(self, source: Field) -> None:
        """Remove each body's mean from a right-hand side or a residual."""
        remove_means(*self._tables, source, True)

    def imbalance(self) -> float:
        """The largest |Σ b| / Σ |b| that the last `balance` found.

        A body is left out if all of its source is below rounding, as in a lone cell whose mean the user has removed.
        """
        signed, absolute = self._totals.to_numpy().reshape(-1, 2).T
        counts = absolute > np.finfo(np.float64).eps * absolute.max()
        return float(np.max(np.abs(signed[counts]) / absolute[counts], initial=0))

    def centre(self, solution: Field) -> None:
        """Give a solution zero volume-weighted mean in each body."""
        remove_means(*self._tables, solution, False)
