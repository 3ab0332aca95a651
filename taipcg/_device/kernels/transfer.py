"""Moving fields between the user's order, (level, column), and the device's.

`route` lists each column's number and address, in groups of `group` that fill whole blocks. A worker takes a group
level by level, so it uses all of every cache line that it touches on either side.
"""

from ..backend import ti
from ..schedule import GPU_BLOCK, SCHEDULE
from .lanes import Array, Double, Int, Static, like, role, share


@ti.kernel
def transfer(
    workers: Int,
    route: Array,
    group: Int,
    nz: Int,
    user: Array,
    field: Array,
    inward: Static,
    factor: Double,
    volumes: Array,
    weighted: Int,
    mask: Array,
    masked: Static,
):
    """Copy in or out, times `factor`. Inward, also times the volume if `weighted`, and zero where a mask bit is.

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
                        outside, inside = route[2 * entry] + k * columns, route[2 * entry + 1] + k * SCHEDULE.width
                        if ti.static(inward):
                            value = user[outside] * (layer * ti.select(weighted, volumes[nz + entry], 1))
                            if ti.static(masked):
                                value = ti.select(mask[outside >> 5] >> (outside & 31) & 1, value, 0)
                            field[inside] = like(field, value)
                        else:
                            user[outside] = like(user, field[inside] * factor)


@ti.kernel
def add_sparse(addresses: Array, values: Array, factor: Double, field: Array):
    for i in range(addresses.shape[0]):
        field[addresses[i]] = like(field, field[addresses[i]] + factor * values[i])
