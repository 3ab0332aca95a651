"""Sources in and solutions out, at any magnitude that their dtype can hold.

The usual case costs one pass and one norm. Only when that norm is extreme does the host examine or rescale an array.
"""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._discretisation.operator import Operator

if TYPE_CHECKING:
    from .._device.space import Field
    from .workspace import Workspace


def _is_on_device(value: Any) -> bool:
    return any(isinstance(value, sys.modules[name].Ndarray) for name in ("taichi", "quadrants") if name in sys.modules)


def on_host(array: Any) -> np.ndarray:
    return array.to_numpy() if _is_on_device(array) else array


def _dtype_of(name: str, array: Any, shape: tuple[int, ...]) -> np.dtype:
    """Of an array on either side, which has to have the given shape."""
    _checks.require_shape(name, array, shape)
    if not _is_on_device(array):
        return array.dtype
    if array.element_shape:
        raise TypeError(f"{name} is an ndarray of vectors or matrices; it needs scalars")
    kind, bits = str(array.dtype)[0], int(str(array.dtype)[1:])
    return np.dtype(f"{kind}{-(-bits // 8)}")


def checked_input(name: str, value: Any, operator: Operator) -> Any:
    grid = operator.grid
    if getattr(value, "shape", None) == grid._whole.shape != grid.shape:
        raise ValueError(
            f"{name} has the whole grid's shape, {grid._whole.shape}, but needs this rank's part, of shape "
            f"{grid.shape}; pass {name}[solver.local], or {name}[grid.local] on a grid from Grid.split"
        )
    if not _is_on_device(value):
        return operator._checked(name, value)
    _dtype_of(name, value, operator.grid.shape)
    return value


def checked_output(out: Any, shape: tuple[int, ...], dtype: np.dtype) -> Any:
    if out is None:
        return np.empty(shape, dtype)
    if not _is_on_device(out):
        _checks.instance("out", out, np.ndarray, "a NumPy array or a ti.ndarray")
    found = _dtype_of("out", out, shape)
    if found.kind != "f" or found.itemsize < dtype.itemsize:
        raise TypeError(f"out has dtype {found}; it needs to hold the solver's {dtype} without loss")
    if isinstance(out, np.ndarray) and not out.flags.writeable:
        raise ValueError("out is read-only; it needs to be writeable")
    return out


def _ldexp(array: np.ndarray, exponent: int) -> np.ndarray:
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(array.astype(np.float64), exponent)


def _norm(work: Workspace, field: Field) -> float:
    return math.sqrt(work.space.dot(field, field))


def _put(work: Workspace, host: np.ndarray, field: Field, exponent: int, *, times_volume: bool = False) -> None:
    """field = host / 2^exponent in the free cells, and zero in the others."""
    if abs(exponent) > 500:
        host, exponent = _ldexp(on_host(host), -exponent), 0
    work.space.put(host, field, math.ldexp(1.0, -exponent), work.mask, times_volume)


def _peak(work: Workspace, name: str, host: np.ndarray) -> float:
    """The largest magnitude in the free cells, which have to be finite."""
    host, free = on_host(host), True if work.operator._free is None else work.operator._free
    peak = max(float(host.max(initial=0, where=free)), -float(host.min(initial=0, where=free)))
    if not math.isfinite(peak):
        values = np.where(free, host, 0)
        _checks.reject(name, values, ~np.isfinite(values), "finite, and not masked, in every active cell")
    return work.space.ranks.combine(peak, max)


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
    if 2.0**-100 < norm < 2.0**100:
        return attempt(exponent + math.frexp(norm)[1])
    if norm == 0:  # but perhaps only by underflow
        work.space.put(host, field, 2.0**1000, work.mask, times_volume=False)
        if _norm(work, field) == 0:
            return 0.0, exponent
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


def _is_comfortable(norm: float, exponent: int, dtype: np.dtype) -> bool:
    return abs(exponent) < 1000 and abs(math.frexp(norm)[1] + exponent) < np.finfo(dtype).maxexp - 64


def unload_solution(work: Workspace, norm: float, exponent: int, out: Any) -> None:
    """As `unload`, for u, with NaN in the inactive cells and their values in the fixed ones."""
    operator = work.operator
    dtype = _dtype_of("out", out, operator.grid.shape)
    if _is_on_device(out) and _is_comfortable(norm, exponent, dtype):
        work.space.get(work.u, out, math.ldexp(1.0, exponent), work.mask)
        if work.fixed:
            work.space.place(work.fixed, out)
        return
    host = np.empty(out.shape, dtype) if _is_on_device(out) else np.ma.getdata(out)
    unload(work, work.u, norm, exponent, host)
    if operator._free is not None:
        np.copyto(host, np.nan if operator._fixed is None else operator._fixed, where=~operator._free)
    if _is_on_device(out):
        out.from_numpy(host)
    elif isinstance(out, np.ma.MaskedArray):
        out.mask = np.isnan(host)


def unload(work: Workspace, field: Field, norm: float, exponent: int, out: np.ndarray) -> None:
    """Set `out` to 2^exponent times `field`, whose norm is given, or raise if that does not fit its dtype."""
    is_direct = out.flags.c_contiguous and out.flags.aligned and out.dtype in (np.float32, np.float64)
    if is_direct and _is_comfortable(norm, exponent, out.dtype):
        work.space.get(field, out, math.ldexp(1.0, exponent))
        return
    unscaled = np.empty(out.shape)
    work.space.get(field, unscaled)
    with np.errstate(under="ignore", over="ignore"):
        values = _ldexp(unscaled, exponent).astype(out.dtype)
    # Subnormal numbers are let through while the solution keeps half of its digits.
    typical = norm / math.sqrt(math.prod(work.operator.grid._whole.shape))  # one rank's part may be negligible
    peak, lost = np.abs(unscaled).max(initial=typical), np.abs(_ldexp(values, -exponent) - unscaled).max(initial=0)
    if 0 < norm < math.inf and lost > peak * max(work.epsilon, float(np.finfo(out.dtype).eps)) ** 0.5:
        magnitude = math.log10(peak) + exponent * math.log10(2)
        raise ValueError(f"the solution is of order 1e{magnitude:.0f}, outside the range of {out.dtype}; rescale f")
    out[...] = values
