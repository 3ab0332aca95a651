"""All that a solver keeps on the device.

The device's system is the user's divided by powers of two, so that no choice of units can overflow float32:
A = 2^matrix_exponent · A_device, and likewise the volumes.
"""

import math
from functools import cached_property

import numpy as np

from .._device.layout import arrange
from .._device.null_space import NullSpace
from .._device.operators import ExplicitMatrix, Measures, Stencil
from .._device.runtime import Device
from .._device.space import Field, Space
from .._device.sweeps import Sweeps
from .._discretisation import finite_volumes, scaling
from .._discretisation.bodies import floating_bodies
from .._discretisation.colouring import colour
from .._discretisation.operator import Operator
from .algorithms import Fused, Separate
from .options import Options
from .preconditioning import helper_for, plan


class Vectors:
    """What depends on the grid alone, and so outlives a change of coefficients."""

    def __init__(self, device: Device, operator: Operator, dtype: np.dtype):
        system, volumes = operator._constrained[0], finite_volumes.volumes(operator.grid)
        self.volume_exponent = math.frexp(system.ranks.combine(volumes.plans.max(initial=0.0), max))[1]
        self.volumes = volumes.scaled(math.ldexp(1.0, -self.volume_exponent))
        self.colours = colour(system)
        self.space = Space(device, arrange(system, self.colours, device.schedule.width), self.volumes, system.ranks)
        self._dtype = dtype

    @cached_property
    def fields(self) -> list[Field]:
        return [self.space.field(self._dtype) for _ in range(5)]


class Workspace:
    def __init__(self, vectors: Vectors, operator: Operator, options: Options):
        self.vectors, self.space, self.operator, self._options = vectors, vectors.space, operator, options
        dtype, free = options.dtype, operator._free
        self.epsilon = float(np.finfo(dtype).eps)
        self.is_preconditioned = options.preconditioner != "none"

        system, offsets = operator._constrained
        extremes = scaling.extremes(system)
        self.matrix_exponent = scaling.central_exponent(extremes, dtype)
        factor = math.ldexp(1.0, -self.matrix_exponent)
        explicit = options.algorithm == "csr"
        # NumPy releases the interpreter, so a second core can coarsen meanwhile. Only this thread calls Taichi.
        with helper_for(system.ranks) as helper:
            planned = helper.submit(plan, system, vectors.colours, self.space, options, factor, extremes)
            self.b, self.u, self.r, self.p, self.q = vectors.fields
            self.stencil = Stencil(self.space, system, factor, dtype)
            self.matrix = ExplicitMatrix(self.space, system, factor, dtype) if explicit else self.stencil
            bodies = floating_bodies(system, None if free is None else operator._by_column(free))
            self.null_space = bodies and NullSpace(self.space, bodies, vectors.volumes)
        cycle, cycle_dtype, self.shapes = planned.result()
        self.sweeps = Sweeps(self.space, cycle, cycle_dtype, factorises=explicit)
        self.mask, self.fixed = self.space.mask(free), self.space.prescribed(operator._fixed)
        self.offsets = self.space.sparse(offsets)

    @property
    def is_mixed(self) -> bool:
        return self.sweeps.dtype != self._options.dtype

    def widen(self) -> None:
        """From now on, run the preconditioner in the iteration's own precision."""
        self.sweeps.allocate(self._options.dtype)
        self.clear(self.p, self.q)

    @property
    def algorithm(self) -> Fused | Separate:
        # Not stored: a reference cycle would hold the device's memory until the next garbage collection.
        return Fused(self) if self._options.algorithm == "fused" else Separate(self)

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
        for field in fields or (self.space.sums, *self.vectors.fields, self.sweeps.z):
            field.clear()
