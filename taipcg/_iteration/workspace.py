"""All that a solver keeps on the device.

The device's system is the user's divided by powers of two, so that no choice of units can overflow float32:
A = 2^matrix_exponent · A_device, and likewise the volumes.
"""

import math
from functools import cached_property

import numpy as np

from .._arrays import by_column
from .._device.layout import arrange
from .._device.null_space import NullSpace
from .._device.operators import ExplicitMatrix, Measures, Stencil
from .._device.runtime import Device
from .._device.space import Field, Space
from .._network.bodies import Bodies, floating_bodies, number_bodies
from .._network.system import System
from .._ranks.bodies import number_shared_bodies
from . import scaling
from .preconditioning import Finest, coarsening_for, helper_for, start_preconditioner
from .request import Method


class Vectors:
    """What depends on the grid alone, and so outlives a change of coefficients."""

    def __init__(self, device: Device, system: System, dtype: np.dtype):
        network, volumes = system.network, system.volumes
        self.volume_exponent = math.frexp(network.columns.combine(volumes.plans.max(initial=0.0), max))[1]
        self.volumes = volumes.scaled(math.ldexp(1.0, -self.volume_exponent))
        self.colours = coarsening_for(network).colour(network)
        self.space = Space(device, arrange(network, self.colours, device.schedule.width), self.volumes, network.columns)
        self.are_finite, self._dtype = True, dtype

    @cached_property
    def fields(self) -> list[Field]:
        return [self.space.field(self._dtype) for _ in range(5)]


class Workspace:
    def __init__(self, vectors: Vectors, system: System, method: Method):
        self.vectors, self.space, self.system, self.method = vectors, vectors.space, system, method
        network, dtype = system.network, method.dtype
        self.epsilon = float(np.finfo(dtype).eps)
        self.is_preconditioned = method.preconditioner != "none"

        extremes = scaling.extremes(network)
        self.matrix_exponent = scaling.central_exponent(extremes, dtype)
        factor = math.ldexp(1.0, -self.matrix_exponent)
        self.b, self.u, self.r, self.p, self.q = vectors.fields
        # NumPy releases the interpreter, so a second core can work meanwhile. Only this thread calls Taichi.
        with helper_for(network.columns) as helper:
            finest = Finest.of(self.space, network, vectors.colours, factor, helper)
            finish = start_preconditioner(finest, method, extremes, helper)
            self.stencil = Stencil(self.space, network, finest.neighbours.result(), factor, dtype)
            self.sweeps, self.levels = finish()
        self.matrix = ExplicitMatrix(self.space, network, factor, dtype) if method.algorithm == "csr" else self.stencil
        self.null_space = (bodies := self._bodies()) and NullSpace(self.space, bodies, vectors.volumes)
        self.mask, self.fixed = self.space.mask(system.free), self.space.prescribed(system.fixed)
        self.offsets = self.space.sparse(system.offsets)

    def _bodies(self) -> Bodies | None:
        network, free = self.system.network, self.system.free
        solved_for = network.size * network.nz if free is None else np.count_nonzero(free)
        if not network.columns.any(self.sweeps.grounded_cells < solved_for):
            return None
        number = number_shared_bodies if network.columns.is_shared else number_bodies
        return floating_bodies(network, None if free is None else by_column(free), number)

    @property
    def is_mixed(self) -> bool:
        return self.sweeps.dtype != self.method.dtype

    def widen(self) -> None:
        """From now on, run the preconditioner in the iteration's own precision."""
        self.sweeps.allocate(self.method.dtype)
        self.clear(self.p, self.q)

    def balance(self, source: Field) -> None:
        if self.null_space:
            self.null_space.balance(source)

    def measure(self) -> Measures:
        """Put the true residual of u in r."""
        if self.null_space:
            self.null_space.centre(self.u)
        return self.stencil.residual(self.u, self.b, self.r)

    def clear(self, *fields: Field) -> None:
        """Zero the given fields, or all. The kernels forget old values by multiplying by zero, which keeps a NaN."""
        for field in fields or (self.space.sums, *self.vectors.fields, self.sweeps):
            field.clear()
