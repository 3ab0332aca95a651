"""Putting tables on the device."""

import numpy as np

from .arrays import Array
from .kernels import transfer
from .runtime import Device
from .tables import Tables


def upload_tables(device: Device, tables: Tables) -> tuple[Array, Array]:
    """Returns `index` and `values`."""
    values = device.zeros(tables.size, tables.dtype)
    in_place = values.in_place()
    host = np.zeros(tables.size, tables.dtype) if in_place is None else in_place
    for start, part in tables.parts:
        host[start : start + len(part)] = part
    if in_place is None:
        values.from_numpy(host)
    for plans, slots, *where in tables.rows:
        if plans.size and slots.size:
            transfer.spread(slots.astype(np.int32), plans.shape[1], plans.ravel(), tables.factor, values, *where)
    return device.upload(tables.index), values
