"""All that a solver keeps on the device, made once.

The device's system is the user's divided by powers of two, so that no choice of units can overflow float32:
A = 2^matrix_exponent · A_device and V = 2^volume_exponent · V_device.
"""

import math

import numpy as np

from .._device.layout import arrange
from .._device.null_space import NullSpace
from .._device.operators import ExplicitMatrix, Measures, Stencil
from .._device.runtime import Device
from .._device.space import Field, Space
from .._device.sweeps import Sweeps
from .._discretisation.bodies import floating_bodies
from .._discretisation.colouring import colour
from .._discretisation.conductances import Coefficient
from .._discretisation.operator import Operator
from .._discretisation.scaling import normalised
from .algorithms import Fused, Separate
from .options import PRECONDITIONERS, Options


class Workspace:
    def __init__(self, device: Device, operator: Operator, options: Options):
        dtype = options.dtype
        self.epsilon = float(np.finfo(dtype).eps)
        self.is_preconditioned = options.preconditioner != "none"
        system, self.matrix_exponent = normalised(operator._system, dtype)
        volumes = Coefficient.product(operator.grid.mesh.areas, operator.grid._layer_volumes)
        self.volume_exponent = math.frexp(volumes.plans.max())[1]
        volumes = volumes.scaled(math.ldexp(1.0, -self.volume_exponent))

        colours = colour(system)
        self.space = Space(device, arrange(colours, system.lattice, system.nz, device.schedule.width), volumes)
        self.stencil = Stencil(self.space, system, dtype)
        explicit = options.algorithm == "csr"
        self.matrix = ExplicitMatrix(self.space, system, dtype) if explicit else self.stencil
        levels = PRECONDITIONERS[options.preconditioner](system.stored() if explicit else system, colours)
        self.sweeps = Sweeps(self.space, levels, dtype)
        bodies = floating_bodies(system)
        self.null_space = bodies and NullSpace(self.space, bodies, volumes)
        self.b, self.u, self.r, self.p, self.q = (self.space.field(dtype) for _ in range(5))
        self._kind = Fused if options.algorithm == "fused" else Separate

    @property
    def algorithm(self) -> Fused | Separate:
        # Not stored: a reference cycle would hold the device's memory until the next garbage collection.
        return self._kind(self)

    def balance(self, source: Field) -> None:
        if self.null_space:
            self.null_space.balance(source)

    def measure(self) -> Measures:
        """Put the true residual of u in r."""
        if self.null_space:
            self.null_space.centre(self.u)
        return self.stencil.residual(self.u, self.b, self.r)

    def clear(self) -> None:
        """Forget a solve that did not end well. The kernels multiply old values by zero, which would keep a NaN."""
        for field in (self.space.sums, self.b, self.u, self.r, self.p, self.q, self.sweeps.z):
            field.fill(0)
