"""The values that a CF variable stands for."""

import sys
from typing import Any

import numpy as np

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
# What netCDF holds where nothing was written.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}


def decoded(data: Any) -> Any:
    """Unpacked, and NaN where missing, even if it was opened raw."""
    if _PACKING & set(data.attrs):
        file = data.to_dataset(name="_")
        data = sys.modules["xarray"].decode_cf(file, decode_times=False, decode_timedelta=False)["_"]
    if data.dtype.kind not in "iuf":
        return data
    is_missing = _left_missing(data.values, data.encoding, data.attrs)
    return data.where(~is_missing) if is_missing.any() else data


def _left_missing(values: np.ndarray, encoding: dict, attributes: dict) -> np.ndarray:
    """What CF counts as missing and xarray does not: default fills, marks of another precision, and invalid values."""
    scale, offset, stored = encoding.get("scale_factor", 1), encoding.get("add_offset", 0), encoding.get("dtype")
    stored = np.dtype(values.dtype if stored is None else stored)
    raw = np.round((values - offset) / scale) if stored.kind in "iu" else values
    marks = [*np.ravel(encoding.get("missing_value", []))]
    if stored.kind == "f" or (encoding.get("_FillValue") is None and "dtype" in encoding):
        marks.append(_DEFAULT_FILLS.get(stored.str[1:], np.nan))
    with np.errstate(over="ignore"):
        missing = np.isin(raw, np.array(marks, stored if stored.kind == "f" else np.float64))
    low, high = attributes.get("valid_range", (attributes.get("valid_min"), attributes.get("valid_max")))
    for limit, is_beyond in ((low, np.less), (high, np.greater)):
        if limit is not None and "dtype" in encoding:  # arithmetic drops the encoding, and outdates the limits
            missing |= is_beyond(raw if np.asarray(limit).dtype.kind in "iu" else values, limit)
    return missing
