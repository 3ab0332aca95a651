"""The column solve, and the kernel that runs it as the steps of a preconditioner."""

from ..backend import ti
from ..schedule import GPU_BLOCK, SCHEDULE
from ..tables import HEADER, STEP, VISIT
from .lanes import Array, Double, Int, Static, Value, like, load, role, share, store, total, with_int32, zeros
from .stencil import column_coefficients, inflow, read_visit


@ti.func
def eliminate(vertical: Value, diagonal: Value, leak: Static):
    """The inverse of the next Thomas pivot. `leak` carries the conductance to ground through the levels below.

    Nothing is subtracted, so float32 keeps all its digits however thin the layers are, and the last pivot of a
    sealed column is exactly zero. That cell is then held at zero, which picks one of the column's solutions.
    """
    grounded = diagonal + leak
    pivot = grounded + vertical
    inverse = ti.select(pivot > 0, ti.one(pivot) / pivot, 0)
    leak = vertical * grounded * inverse
    return inverse


@with_int32
@ti.kernel
def factorise(index: Array, values: Array, workers: Int, form: Static):
    """Replace stored diagonal coefficients by inverse pivots."""
    ti.loop_config(block_dim=GPU_BLOCK)
    for slot in range(workers * SCHEDULE.slots):
        worker, lane = role(slot)
        if lane < SCHEDULE.threads:
            begin, end = share(index[HEADER.blocks], worker, workers)
            for block in range(begin, end):
                visit = read_visit(index, index[HEADER.visits] + block * VISIT.size, lane)
                leak = zeros(values)
                for k in range(visit.nz):
                    vertical, diagonal = column_coefficients(values, visit, k, form)
                    store(values, visit.columns + (2 * k + 1) * SCHEDULE.width, eliminate(vertical, diagonal, leak))


@with_int32
@ti.kernel
def relax(
    index: Array,
    values: Array,
    workers: Int,
    form: Static,
    first_step: Int,
    end_step: Int,
    z: Array,
    scratch: Array,
    reads_r: Static,
    updates_r: Static,
    r: Array,
    q: Array,
    alpha: Double,
    gain: Double,
    sums: Array,
):
    """Run steps of the form z = T⁻¹ s or z += T⁻¹ s, where T is the tridiagonal part of A in each column.

    s is the inflow through a step's links, plus gain · r if `reads_r`. With `updates_r`, r −= α q comes first, which
    makes this the paper's interleaved preconditioner. Sums ‖gain · r‖² if so, and s·T⁻¹ s where z is assigned.
    Several steps may share a launch only if one team of workers runs it.
    """
    ti.loop_config(block_dim=GPU_BLOCK)
    for slot in range(workers * SCHEDULE.slots):
        worker, lane = role(slot)
        if lane < SCHEDULE.threads:
            squares, energy = ti.f64(0.0), ti.f64(0.0)
            for step in range(first_step, end_step):
                record = index[HEADER.steps] + step * STEP.size
                adds = index[record + STEP.adds]
                begin, end = share(index[record + STEP.blocks], worker, workers)
                for block in range(begin, end):
                    visit = read_visit(index, index[record + STEP.visits] + block * VISIT.size, lane)
                    multipliers = worker * 2 * visit.nz * SCHEDULE.width + lane
                    # Going through z starts its trip from memory early, but a step that adds to z needs it intact.
                    halfway = ti.static(z if reads_r else scratch)
                    halfway_at = visit.cells
                    if ti.static(not reads_r):
                        halfway_at = multipliers + visit.nz * SCHEDULE.width
                    leak, carried = zeros(z), zeros(z)
                    column_squares, column_energy = zeros(r), zeros(z)
                    for k in range(visit.nz):
                        row = k * SCHEDULE.width
                        source, _ = inflow(index, values, visit, k, z, zeros(z), form)
                        if ti.static(reads_r):
                            left = load(r, visit.cells + row)
                            if ti.static(updates_r):
                                left -= like(r, alpha) * load(q, visit.cells + row)
                                store(r, visit.cells + row, left)
                            left *= like(r, gain)
                            if ti.static(updates_r):
                                column_squares += left * left
                            source += like(z, left)
                        stored_vertical, stored_diagonal = column_coefficients(values, visit, k, form)
                        vertical, inverse = like(z, stored_vertical), like(z, stored_diagonal)
                        if ti.static(not form.is_factorised):
                            inverse = eliminate(vertical, inverse, leak)
                        source += carried
                        scaled, multiplier = source * inverse, vertical * inverse
                        carried = source * multiplier
                        column_energy += source * scaled
                        store(scratch, multipliers + row, multiplier)
                        store(halfway, halfway_at + row, scaled)
                    solution = zeros(z)
                    for descent in range(visit.nz):
                        row = (visit.nz - 1 - descent) * SCHEDULE.width
                        solution = load(halfway, halfway_at + row) + load(scratch, multipliers + row) * solution
                        if ti.static(reads_r):
                            store(z, visit.cells + row, solution)
                        else:
                            store(z, visit.cells + row, solution + like(z, adds) * load(z, visit.cells + row))
                    squares += total(column_squares)
                    energy += (1 - adds) * total(column_energy)
                if ti.static(not SCHEDULE.on_cpu):
                    ti.simt.block.sync()
            sums[0] += squares
            sums[1] += energy
