"""Putting tables on the device."""

import numpy as np

from .arrays import Array
from .kernels import transfer
from .runtime import Device
from .tables import Tables


def upload_tables(device: Device, tables: Tables) -> tuple[Array, Array]:
    """Returns `index` and `values`."""
    values = device.assemble(tables.size, tables.dtype, tables.parts)
    for plans, slots, *where in tables.rows:
        if plans.size and slots.size:
            transfer.spread(slots.astype(np.int32), plans.shape[1], plans.ravel(), tables.factor, values, *where)
    return device.upload(tables.records), values
