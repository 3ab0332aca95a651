"""Kernels that treat a field as a plain vector of `rows` rows, each as wide as a block."""

from ..backend import ti
from ..schedule import GPU_BLOCK, SCHEDULE
from .lanes import Array, Double, Int, Static, like, load, role, share, store, total, zeros
from .tracing import kernel

SUMS = 4


@kernel
def combine(workers: Int, rows: Int, y: Array, keep: Double, x: Array, add: Double):
    """y = keep · y + add · x."""
    ti.loop_config(block_dim=GPU_BLOCK)
    for slot in range(workers * SCHEDULE.slots):
        worker, lane = role(slot)
        if lane < SCHEDULE.threads:
            begin, end = share(rows, worker, workers)
            for row in range(begin, end):
                at = row * SCHEDULE.width + lane
                store(y, at, like(y, keep) * load(y, at) + like(y, add) * like(y, load(x, at)))


@kernel
def dot(workers: Int, rows: Int, x: Array, y: Array, same: Static, sums: Array):
    """Sums x·y, or x·x if `same`: one array passed twice can be read stale."""
    ti.loop_config(block_dim=GPU_BLOCK)
    for slot in range(workers * SCHEDULE.slots):
        worker, lane = role(slot)
        if lane < SCHEDULE.threads:
            partial = zeros(sums)
            begin, end = share(rows, worker, workers)
            for row in range(begin, end):
                at = row * SCHEDULE.width + lane
                if at < 0:  # never; see `inflow`
                    break
                left = like(sums, load(x, at))
                if ti.static(same):
                    partial += left * left
                else:
                    partial += left * like(sums, load(y, at))
            sums[0] += total(partial)


@kernel
def extent(workers: Int, rows: Int, x: Array, bounds: Array):
    """Puts in `bounds`, for each lane of each worker, the least and the greatest of its values that are not zero.

    Padding and inactive cells are zero.
    """
    ti.loop_config(block_dim=GPU_BLOCK)
    for slot in range(workers * SCHEDULE.slots):
        worker, lane = role(slot)
        if lane < SCHEDULE.threads:
            far = like(x, ti.f64(1e300) if ti.static(x.get_type().element_type == ti.f64) else ti.f64(3e38))
            least, greatest = zeros(x) + far, zeros(x) - far
            begin, end = share(rows, worker, workers)
            for row in range(begin, end):
                at = row * SCHEDULE.width + lane
                if at < 0:  # never; see `inflow`
                    break
                values = load(x, at)
                low, high = ti.select(values == 0, far, values), ti.select(values == 0, -far, values)
                least, greatest = ti.select(low < least, low, least), ti.select(high > greatest, high, greatest)
            store(bounds, worker * SCHEDULE.width + lane, least)
            store(bounds, (workers + worker) * SCHEDULE.width + lane, greatest)


@kernel
def overall(count: Int, bounds: Array) -> ti.types.vector(2, ti.f64):  # type: ignore[valid-type]
    """The least and the greatest of all that `extent` found."""
    least, greatest = bounds[0], bounds[count]
    for i in range(count):
        ti.atomic_min(least, bounds[i])
        ti.atomic_max(greatest, bounds[count + i])
    return ti.Vector([least, greatest])


@kernel
def drain(sums: Array) -> ti.types.vector(SUMS, ti.f64):  # type: ignore[valid-type]
    """Return the sums, and clear them for the next kernel."""
    found = ti.Vector([sums[i] for i in ti.static(range(SUMS))])
    for i in ti.static(range(SUMS)):
        sums[i] = ti.f64(0.0)
    return found
