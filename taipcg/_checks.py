"""Checks of arguments. Each error names the argument, what it held and what it needs."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np


def real_array(name: str, value: Any) -> np.ndarray:
    """`value` as an array of real numbers, not copied if it is one. Masked entries become NaN."""
    try:
        array = np.asanyarray(value)
    except ValueError as error:
        raise ValueError(f"{name} needs a regular array of real numbers: {error}") from None
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex ({array.dtype}); it needs real numbers")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} needs real numbers, got {type(value).__name__} of dtype {array.dtype}")
    if isinstance(array, np.ma.MaskedArray) and np.ma.is_masked(array):
        return np.ma.filled(array.astype(np.float64), np.nan)
    return np.asarray(array)


def require_shape(name: str, array: np.ndarray, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        hint = "; it looks transposed, and levels come first" if sorted(array.shape) == sorted(shape) else ""
        raise ValueError(f"{name} has shape {array.shape}, but needs shape {shape}{hint}")


def broadcasts(array: Any, shape: tuple[int, ...]) -> bool:
    sizes = zip(array.shape[::-1], shape[::-1], strict=False)
    return len(array.shape) <= len(shape) and all(given in (1, needed) for given, needed in sizes)


def field(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = real_array(name, value)
    require_shape(name, array, shape)
    return array


def reject(name: str, array: np.ndarray, bad: np.ndarray, need: str) -> None:
    """Raise, saying where, if `bad` is set anywhere."""
    if bad.any():
        index = tuple(int(i) for i in np.unravel_index(np.argmax(bad), bad.shape))
        value = np.broadcast_to(array, bad.shape)[index]
        held = "NaN" if np.isnan(value) else f"{value} (infinity)" if np.isinf(value) else str(value)
        count = np.count_nonzero(bad)
        where = (f" at index {index}" if index else "") + (f", the first of {count} such values" if count > 1 else "")
        raise ValueError(f"{name} is {held}{where}; it needs to be {need}")


def require_finite(name: str, array: np.ndarray) -> None:
    reject(name, array, ~np.isfinite(array), "finite")


def require_non_negative(name: str, array: np.ndarray) -> None:
    require_finite(name, array)
    reject(name, array, array < 0, "non-negative")


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """A finite number that is not negative, or, if `positive`, above zero."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} needs a real number, got {value!r}")
    if not math.isfinite(value) or value < 0 or (positive and value == 0):
        raise ValueError(f"{name} is {value}; it needs to be finite and {'positive' if positive else 'non-negative'}")
    return float(value)


def count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} needs an integer, got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} is {value}; it needs to be at least {least}")
    return int(value)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, options))}")
    return value


def instance(name: str, value: Any, kind: Any, example: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} needs {example}, got {type(value).__name__}")


def edges(name: str, value: Any) -> np.ndarray:
    """A read-only copy of cell edges that strictly rise or strictly fall."""
    array = real_array(name, value).astype(np.float64)
    if array.ndim != 1 or array.size < 2:
        raise ValueError(f"{name} has shape {array.shape}; it needs a 1-D list of at least two cell edges")
    require_finite(name, array)
    steps = np.sign(np.diff(array))
    if not steps.all():
        at = int(np.argmin(np.abs(steps)))
        raise ValueError(f"{name} has the repeated value {array[at]} at indices {at} and {at + 1}: a cell of no size")
    if (steps != steps[0]).any():
        at = int(np.argmax(steps != steps[0]))
        raise ValueError(f"{name} turns at index {at} ({array[at]}); it needs to be monotonic, rising or falling")
    return frozen(array)


def frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
