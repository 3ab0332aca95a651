"""Sources in and solutions out, at any magnitude that their dtype can hold.

The usual case costs one pass and one norm. Only when that norm looks odd does the host examine or rescale an array.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .. import _checks

if TYPE_CHECKING:
    from .._device.space import Field
    from .workspace import Workspace


def _ldexp(array: np.ndarray, exponent: int) -> np.ndarray:
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(array.astype(np.float64), exponent)


def _norm(work: Workspace, field: Field) -> float:
    return math.sqrt(work.space.dot(field, field))


def load(work: Workspace, name: str, host: np.ndarray, field: Field, *, times_volume: bool) -> tuple[float, int]:
    """Set `field` to host / 2^exponent, of moderate size. Returns its norm and that exponent."""
    work.space.put(host, field, times_volume=times_volume)
    norm = _norm(work, field)
    if 2.0**-30 < norm < 2.0**30:
        return norm, 0
    _checks.require_finite(name, host)
    exponent = math.frexp(max(float(host.max()), -float(host.min())))[1]
    work.space.put(_ldexp(host, -exponent), field, times_volume=times_volume)
    return _norm(work, field), exponent


def load_guess(work: Workspace, x0: np.ndarray, exponent: int) -> bool:
    """Set u to x0 / 2^exponent. Returns False, and leaves u undefined, if that overflows."""
    if abs(exponent) < 1000:
        work.space.put(x0, work.u, math.ldexp(1.0, -exponent))
    else:
        work.space.put(_ldexp(x0, -exponent), work.u)
    if math.isfinite(_norm(work, work.u)):
        return True
    _checks.require_finite("x0", x0)
    return False


def unload(work: Workspace, field: Field, norm: float, exponent: int, out: np.ndarray) -> None:
    """Set `out` to 2^exponent times `field`, whose norm is given, or raise if that does not fit its dtype."""
    limits = np.finfo(out.dtype)
    comfortable = abs(exponent) < 1000 and abs(math.frexp(norm)[1] + exponent) < limits.maxexp - 24
    if comfortable and out.flags.c_contiguous and out.flags.aligned and out.dtype in (np.float32, np.float64):
        work.space.get(field, out, math.ldexp(1.0, exponent))
        return
    unscaled = np.empty(out.shape)
    work.space.get(field, unscaled)
    values = _ldexp(unscaled, exponent)
    # Subnormal numbers are let through while they keep half of their digits.
    smallest = float(limits.tiny) * float(limits.eps) ** 0.5
    if 0 < norm < math.inf and not smallest <= np.abs(values).max() <= float(limits.max):
        magnitude = math.log10(np.abs(unscaled).max()) + exponent * math.log10(2)
        raise ValueError(f"the solution is of order 1e{magnitude:.0f}, outside the range of {out.dtype}; rescale f")
    with np.errstate(under="ignore", over="ignore"):
        out[...] = values
