"""Moving fields between the user's order, (level, column), and the device's.

`route` lists each column's number and address, in groups of `group` that fill whole blocks. A worker takes a group
level by level, so it uses all of every cache line that it touches on either side.
"""

from ..backend import ti
from ..schedule import GPU_BLOCK, SCHEDULE
from .lanes import Array, Double, Int, Shaped, Static, like, role, share
from .tracing import kernel


@ti.func
def _index(user: Static, cell: Int):
    """Of a cell in the user's array, which is flat or has the grid's shape."""
    axes = ti.static(len(user.shape))
    index, rest = ti.Vector.zero(ti.i32, axes), cell
    for axis in ti.static(range(axes - 1, 0, -1)):
        index[axis], rest = rest % user.shape[axis], rest // user.shape[axis]
    index[0] = rest
    return index


@kernel
def transfer(
    workers: Int,
    route: Array,
    group: Int,
    nz: Int,
    user: Shaped,
    field: Array,
    inward: Static,
    factor: Double,
    volumes: Array,
    weighted: Int,
    mask: Array,
    masked: Static,
    hole: Double,
):
    """Copy in or out, times `factor`. Inward, also times the volume if `weighted`. A zero mask bit gives `hole`.

    `volumes` holds a number per level, then one per entry of the route.
    """
    ti.loop_config(block_dim=GPU_BLOCK)
    for slot in range(workers * SCHEDULE.slots):
        worker, lane = role(slot)
        if lane < SCHEDULE.threads:
            columns = route.shape[0] // 2
            begin, end = share((columns + group - 1) // group, worker, workers)
            for part in range(begin, end):
                first = part * group + lane
                count = (ti.min(columns, (part + 1) * group) - first + SCHEDULE.threads - 1) // SCHEDULE.threads
                for k in range(nz):
                    layer = factor * ti.select(weighted, volumes[k], 1)
                    for i in range(count):
                        entry = first + i * SCHEDULE.threads
                        cell, inside = route[2 * entry] + k * columns, route[2 * entry + 1] + k * SCHEDULE.width
                        outside, value = _index(user, cell), ti.f64(0.0)
                        if ti.static(inward):
                            value = user[outside] * (layer * ti.select(weighted, volumes[nz + entry], 1))
                        else:
                            value = field[inside] * factor
                        if ti.static(masked):
                            value = ti.select(mask[cell >> 5] >> (cell & 31) & 1, value, hole)
                        if ti.static(inward):
                            field[inside] = like(field, value)
                        else:
                            user[outside] = like(user, value)


@kernel
def place(cells: Array, values: Array, user: Shaped):
    """user[cells] = values."""
    for i in range(cells.shape[0]):
        # Vulkan does not upload a NumPy array that is never read, and would lose the rest of it.
        at = _index(user, cells[i])
        user[at] = ti.select(cells[i] >= 0, like(user, values[i]), user[at])


@kernel
def add_sparse(addresses: Array, values: Array, factor: Double, field: Array):
    """field[addresses] += factor · values."""
    for i in range(addresses.shape[0]):
        field[addresses[i]] = like(field, field[addresses[i]] + factor * values[i])


@kernel
def copy_columns(addresses: Array, nz: Int, packed: Array, field: Array, inward: Int):
    """Between whole columns of a field and a buffer that holds them end to end."""
    ti.loop_config(block_dim=GPU_BLOCK)
    for column in range(addresses.shape[0]):
        address = addresses[column]
        if inward:
            for k in range(nz):
                field[address + k * SCHEDULE.width] = packed[column * nz + k]
        else:
            for k in range(nz):
                packed[column * nz + k] = field[address + k * SCHEDULE.width]


@kernel
def spread(
    slots: Array, nz: Int, plans: Array, factor: Double, values: Array, start: Int, block_stride: Int, row_stride: Int
):
    """values[start + block · block_stride + k · row_stride + lane] = factor · plans[the slot's item, k]."""
    for slot in range(slots.shape[0]):
        item, at = slots[slot], start + slot // SCHEDULE.width * block_stride + slot % SCHEDULE.width
        if item >= 0:
            for k in range(nz):
                values[at + k * row_stride] = like(values, plans[item * nz + k] * factor)
