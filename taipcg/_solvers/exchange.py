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


def _put(work: Workspace, host: np.ndarray, field: Field, exponent: int, *, times_volume: bool = False) -> None:
    """field = host / 2^exponent in the free cells, and zero in the others."""
    if abs(exponent) > 500:
        host, exponent = _ldexp(host, -exponent), 0
    work.space.put(host, field, math.ldexp(1.0, -exponent), work.mask, times_volume)


def _peak(work: Workspace, name: str, host: np.ndarray) -> float:
    """The largest magnitude in the free cells, which have to be finite."""
    free = True if work.operator._free is None else work.operator._free
    peak = max(float(host.max(initial=0, where=free)), -float(host.min(initial=0, where=free)))
    if not math.isfinite(peak):
        _checks.require_finite(name, np.where(free, host, 0))
    return peak


def load(work: Workspace, name: str, host: np.ndarray, field: Field, *, is_source: bool) -> tuple[float, int]:
    """Set `field` to host, or to b if host is a source, over 2^exponent. Returns its moderate norm and the exponent."""
    offsets, shift = (work.offsets, work.vectors.volume_exponent) if is_source else (None, 0)

    def attempt(exponent: int) -> tuple[float, int]:
        _put(work, host, field, exponent - shift, times_volume=is_source)
        if offsets:
            work.space.add_sparse(field, offsets, exponent)
        return _norm(work, field), exponent

    norm, exponent = attempt(offsets.exponent if offsets else shift)
    if 2.0**-30 < norm < 2.0**30:
        return norm, exponent
    peak = _peak(work, name, host)
    if peak:
        exponent = math.frexp(peak)[1] + shift
        norm, exponent = attempt(max(exponent, offsets.exponent) if offsets else exponent)
    # Cells that differ hugely in volume can still leave b far from 1.
    return attempt(exponent + math.frexp(norm)[1]) if 0 < norm < 2.0**-30 else (norm, exponent)


def load_guess(work: Workspace, x0: np.ndarray, exponent: int) -> bool:
    """Set u to x0 / 2^exponent. Returns False, and leaves u undefined, if that overflows."""
    _put(work, x0, work.u, exponent)
    return math.isfinite(_norm(work, work.u)) or not _peak(work, "x0", x0)


def unload(work: Workspace, field: Field, norm: float, exponent: int, out: np.ndarray) -> None:
    """Set `out` to 2^exponent times `field`, whose norm is given, or raise if that does not fit its dtype."""
    limits = np.finfo(out.dtype)
    comfortable = abs(exponent) < 1000 and abs(math.frexp(norm)[1] + exponent) < limits.maxexp - 64
    if comfortable and out.flags.c_contiguous and out.flags.aligned and out.dtype in (np.float32, np.float64):
        work.space.get(field, out, math.ldexp(1.0, exponent))
        return
    unscaled = np.empty(out.shape)
    work.space.get(field, unscaled)
    with np.errstate(under="ignore", over="ignore"):
        values = _ldexp(unscaled, exponent).astype(out.dtype)
    # Subnormal numbers are let through while the solution keeps half of its digits.
    peak, lost = np.abs(unscaled).max(), np.abs(_ldexp(values, -exponent) - unscaled).max()
    if 0 < norm < math.inf and lost > peak * max(work.epsilon, float(limits.eps)) ** 0.5:
        magnitude = math.log10(peak) + exponent * math.log10(2)
        raise ValueError(f"the solution is of order 1e{magnitude:.0f}, outside the range of {out.dtype}; rescale f")
    out[...] = values
