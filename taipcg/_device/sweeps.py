"""A preconditioner on the device: a cycle's tables, and the launches that run its steps."""

import numpy as np

from .cycle import Cycle, Phase
from .kernels import columns
from .space import Field, Space
from .tables import shared_form


class Sweeps:
    def __init__(self, space: Space, cycle: Cycle, dtype: np.dtype, factorises: bool):
        device, layout, form = space.device, space.layout, cycle.form
        self._space, self._form = space, shared_form(form.terms, form.coefficients, factorises and not form.terms)
        self.launches = sum(launch.workers > 0 for launch in cycle.launches)
        self._tables = tuple(map(device.upload, cycle.tables))
        if self._form.is_factorised:
            blocks = sum(level.blocks for level in cycle.layouts)
            columns.factorise(*self._tables, device.schedule.workers(blocks), self._form)
        self._phases = [
            [(launch, space.halo(launch.messages)) for launch in cycle.launches if launch.phase == phase]
            for phase in Phase
        ]
        scratch_size = max(1, *(launch.workers for launch in cycle.launches)) * 2 * layout.nz * layout.width
        self._sizes = cycle.layouts[-1].end + layout.width, scratch_size, 1, 1
        self._energy = 0.0
        self.allocate(dtype)

    def allocate(self, dtype: np.dtype) -> None:
        """Work in `dtype` from now on. z holds every level's, end to end."""
        arrays = [self._space.device.zeros(size, dtype) for size in self._sizes]
        self._space.ranks.wait()  # no rank may change unless all can
        (self.z, self._scratch, *self._unused), self.dtype = arrays, dtype

    def _run(self, phase: Phase, r: Field, q: Field | None = None, alpha: float = 0.0, gain: float = 0.0) -> None:
        source = phase == Phase.OPENING, q is not None, r, self._unused[1] if q is None else q, alpha, gain
        for launch, halo in self._phases[phase]:
            if launch.workers:
                steps = launch.workers, self._form, launch.first, launch.end
                columns.relax(*self._tables, *steps, self.z, self._scratch, *source, self._space.sums)
            if halo:
                halo.fill(self.z)

    # z = M⁻¹ (gain · r) takes these three calls in turn. The sums are over this rank's columns.

    def open(self, r: Field, gain: float, q: Field | None = None, alpha: float = 0.0) -> float:
        """If q is given, r −= α q comes first, and it returns the new ‖gain · r‖², which may make the rest needless."""
        self._run(Phase.OPENING, r, q, alpha, gain)
        squares, self._energy, *_ = self._space.take_sums()
        return squares

    def descend(self) -> float:
        """Returns (gain · r)·z."""
        self._run(Phase.DESCENT, self._unused[0])
        return self._energy + (self._space.take_sums()[1] if self._phases[Phase.DESCENT] else 0.0)

    def ascend(self) -> None:
        self._run(Phase.ASCENT, self._unused[0])

    def apply(self, r: Field, gain: float) -> None:
        self.open(r, gain)
        self.descend()
        self.ascend()
