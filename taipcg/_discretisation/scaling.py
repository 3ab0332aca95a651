"""Bringing a system into the range of a floating-point type."""

import dataclasses
import math

import numpy as np

from .conductances import Coefficient, Conductances


def _extremes(coefficient: Coefficient) -> tuple[float, float]:
    """Bounds on the positive values."""
    plans, profiles = coefficient.plans, coefficient.profiles
    smallest, largest = plans.min(initial=np.inf, where=plans > 0), plans.max(initial=0.0)
    if profiles is not None and largest > 0:
        smallest *= profiles.min(initial=1.0, where=profiles > 0)
    return float(smallest), float(largest)


def extremes(system: Conductances) -> tuple[float, float]:
    """The smallest positive and the largest of the conductances and mass terms."""
    smallest, largest = zip(*map(_extremes, (system.horizontal, system.vertical, system.mass)), strict=True)
    return (min(smallest), float(np.max(largest))) if any(largest) else (1.0, 1.0)


def fits(system: Conductances, dtype: np.dtype) -> bool:
    """Whether, once the system is normalised, products of two of its numbers stay well inside the dtype's range."""
    smallest, largest = extremes(system)
    return math.isfinite(largest) and smallest >= largest * float(np.finfo(dtype).tiny) ** 0.8 and smallest > 1e-300


def normalised(system: Conductances, dtype: np.dtype) -> tuple[Conductances, int]:
    """The system divided by a power of two that centres its numbers on 1, and that exponent."""
    smallest, largest = extremes(system)
    if not fits(system, dtype):
        remedy = "use dtype='float64', or " if dtype == np.float32 else ""
        raise ValueError(
            f"the operator's conductances and mass terms run from {smallest:.1e} to {largest:.1e}, beyond the range "
            f"of {dtype}; {remedy}check the units, and set negligible coefficients to zero"
        )
    exponent = (math.frexp(smallest)[1] + math.frexp(largest)[1]) // 2
    factor = math.ldexp(1.0, -exponent)
    parts = {name: getattr(system, name).scaled(factor) for name in ("horizontal", "vertical", "mass")}
    return dataclasses.replace(system, **parts), exponent
