"""A preconditioner on the device: a cycle's tables, and the launches that run its steps."""

import numpy as np

from .cycle import Cycle, Launch
from .kernels import columns
from .space import Field, Space
from .tables import shared_form


class Sweeps:
    def __init__(self, space: Space, cycle: Cycle, dtype: np.dtype, factorises: bool):
        device, layout, form = space.device, space.layout, cycle.form
        self._space, self._form = space, shared_form(form.terms, form.coefficients, factorises and not form.terms)
        self.launches = len(cycle.launches)
        self._tables = tuple(map(device.upload, cycle.tables))
        if self._form.is_factorised:
            blocks = sum(level.blocks for level in cycle.layouts)
            columns.factorise(*self._tables, device.schedule.workers(blocks), self._form)
        self._opening = [launch for launch in cycle.launches if launch.reads_r]
        self._closing = [launch for launch in cycle.launches if not launch.reads_r]
        scratch_size = max(launch.workers for launch in cycle.launches) * 2 * layout.nz * layout.width
        self._sizes = cycle.layouts[-1].end + layout.width, scratch_size, 1, 1
        self._energy = 0.0
        self.allocate(dtype)

    def allocate(self, dtype: np.dtype) -> None:
        """Work in `dtype` from now on. z holds every level's, end to end."""
        self.z, self._scratch, *self._unused = (self._space.device.zeros(size, dtype) for size in self._sizes)
        self.dtype = dtype

    def _run(self, launch: Launch, r: Field, q: Field | None, alpha: float, gain: float) -> None:
        steps = launch.workers, self._form, launch.first, launch.end
        source = launch.reads_r, q is not None, r, self._unused[1] if q is None else q, alpha, gain
        columns.relax(*self._tables, *steps, self.z, self._scratch, *source, self._space.sums)

    def begin(self, r: Field, gain: float, q: Field | None = None, alpha: float = 0.0) -> float:
        """Start on z = M⁻¹ (gain · r), after r −= α q if q is given.

        Then it returns the new ‖r‖, which may make the rest needless.
        """
        for launch in self._opening:
            self._run(launch, r, q, alpha, gain)
        squares, self._energy, *_ = self._space.take_sums()
        return squares**0.5 / gain

    def finish(self) -> float:
        """Complete z. Returns (gain · r)·z."""
        for launch in self._closing:
            self._run(launch, self._unused[0], None, 0.0, 0.0)
        return self._energy + (self._space.take_sums()[1] if self._closing else 0.0)
