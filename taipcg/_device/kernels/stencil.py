"""The stencil, and the kernels that apply it to a whole field.

`index` and `values` are the tables that `tables.py` writes and describes. In product form a coefficient is a
number per column times a number per level, and the diagonal has `form.terms` such products. With no terms,
coefficients are read per cell.
"""

from ..backend import ti
from ..schedule import GPU_BLOCK, SCHEDULE
from ..tables import HEADER, MANY, VISIT
from .lanes import Array, Double, Int, Static, Value, gather, like, load, role, share, store, total, with_int32, zeros


@ti.func
def read_visit(index: Static, record: Int, lane: Int):
    """A visit's record, read once because Taichi rereads memory after every store."""
    return ti.Struct(
        cells=index[record + VISIT.cells] + lane,
        columns=index[record + VISIT.columns] + lane,
        links=index[record + VISIT.links],
        weights=index[record + VISIT.weights] + lane,
        runs=index[record + VISIT.runs],
        gathers=index[record + VISIT.gathers],
        lane=lane,
        nz=index[HEADER.nz],
        terms=index[HEADER.terms],
    )


@ti.func
def column_coefficients(values: Static, visit: Static, k: Int, form: Static):
    """The conductance from level k to the next, and the table's diagonal coefficient at level k."""
    vertical, diagonal = zeros(values), zeros(values)
    if ti.static(form.terms):
        vertical = load(values, visit.columns) * values[k]
        for term in range(1, (visit.terms if ti.static(form.terms == MANY) else form.terms) + 1):
            if ti.static(form.terms == MANY):
                if values[term * visit.nz + k] < 0:  # never; see `inflow`
                    break
            diagonal += load(values, visit.columns + term * SCHEDULE.width) * values[term * visit.nz + k]
    else:
        vertical = load(values, visit.columns + 2 * k * SCHEDULE.width)
        diagonal = load(values, visit.columns + (2 * k + 1) * SCHEDULE.width)
    return vertical, diagonal


@ti.func
def inflow(index: Static, values: Static, visit: Static, k: Int, x: Static, centre: Value, form: Static):
    """Σ conductance · (x − centre) over a visit's links at level k, in the precision of `centre`, and Σ conductance."""
    flow, conductance = ti.zero(centre), zeros(values)
    row = k * SCHEDULE.width
    if ti.static(SCHEDULE.on_cpu):
        for link in range(visit.runs):
            record = visit.links + (1 + form.coefficients) * link
            # No address is negative. A loop that might end early is one that LLVM will not vectorise across links,
            # which would undo the vectors across lanes and halve the speed.
            if index[record] < 0:
                break
            g = load(values, visit.weights + link * SCHEDULE.width)
            if ti.static(form.terms):
                g *= values[index[record + 1] + k]
            else:
                for n in ti.static(range(1, 1 + form.coefficients)):
                    g *= load(values, index[record + n] + row)
            flow += g * (load(x, index[record] + row) - centre)
            conductance += g
    for group in range(visit.gathers):
        if index[visit.links + group] < 0:  # as above
            break
        for member in ti.static(range(SCHEDULE.unroll)):
            link = group * SCHEDULE.unroll + member
            record = visit.links + link * (
                SCHEDULE.width + ti.static(1 if form.terms else form.coefficients * SCHEDULE.width)
            )
            g = load(values, visit.weights + link * SCHEDULE.width)
            if ti.static(form.terms):
                g *= values[index[record + SCHEDULE.width] + k]
            else:
                for n in ti.static(range(1, 1 + form.coefficients)):
                    g *= gather(values, index, record + n * SCHEDULE.width + visit.lane, row)
            flow += g * (gather(x, index, record + visit.lane, row) - centre)
            conductance += g
    return flow, conductance


@ti.func
def start_column(values: Static, visit: Static, x: Static):
    """What `stencil` carries from level to level, as it is below the first."""
    return ti.Struct(x=like(values, load(x, visit.cells)), flow=zeros(values), vertical=zeros(values))


@ti.func
def stencil(index: Static, values: Static, visit: Static, k: Int, x: Static, carried: Static, form: Static):
    """x, A x and A's diagonal at level k.

    Flows are taken from differences: in thin layers diagonal · x − Σ … would cancel the mass term away.
    """
    centre = carried.x
    above = like(values, load(x, visit.cells + ti.min(k + 1, visit.nz - 1) * SCHEDULE.width))
    vertical, mass = column_coefficients(values, visit, k, form)
    sideways, horizontal = inflow(index, values, visit, k, x, centre, form)
    upward = vertical * (centre - above)
    product = mass * centre + (upward - carried.flow) - sideways
    diagonal = mass + vertical + carried.vertical + horizontal
    carried.x, carried.flow, carried.vertical = above, upward, vertical
    return centre, product, diagonal


@with_int32
@ti.kernel
def multiply(index: Array, values: Array, workers: Int, form: Static, x: Array, y: Array):
    """y = A x."""
    ti.loop_config(block_dim=GPU_BLOCK)
    for slot in range(workers * SCHEDULE.slots):
        worker, lane = role(slot)
        if lane < SCHEDULE.threads:
            begin, end = share(index[HEADER.blocks], worker, workers)
            for block in range(begin, end):
                visit = read_visit(index, index[HEADER.visits] + block * VISIT.size, lane)
                carried = start_column(values, visit, x)
                for k in range(visit.nz):
                    _, product, _diagonal = stencil(index, values, visit, k, x, carried, form)
                    store(y, visit.cells + k * SCHEDULE.width, product)


@with_int32
@ti.kernel
def residual(index: Array, values: Array, workers: Int, form: Static, u: Array, b: Array, r: Array, sums: Array):
    """r = b − A u. Sums ‖r‖², then ‖D u‖², u·D u and ‖u‖², which size u's rounding error; D is the diagonal."""
    ti.loop_config(block_dim=GPU_BLOCK)
    for slot in range(workers * SCHEDULE.slots):
        worker, lane = role(slot)
        if lane < SCHEDULE.threads:
            # Lanes are summed at every level: LLVM leaves this many running vectors scalar.
            squares, swing, energy, size = ti.f64(0.0), ti.f64(0.0), ti.f64(0.0), ti.f64(0.0)
            begin, end = share(index[HEADER.blocks], worker, workers)
            for block in range(begin, end):
                visit = read_visit(index, index[HEADER.visits] + block * VISIT.size, lane)
                carried = start_column(values, visit, u)
                for k in range(visit.nz):
                    at = visit.cells + k * SCHEDULE.width
                    centre, product, diagonal = stencil(index, values, visit, k, u, carried, form)
                    left = load(b, at) - product
                    store(r, at, left)
                    wide_left, wide_centre = like(sums, left), like(sums, centre)
                    weighted = like(sums, diagonal) * wide_centre
                    squares += total(wide_left * wide_left)
                    swing += total(weighted * weighted)
                    energy += total(weighted * wide_centre)
                    size += total(wide_centre * wide_centre)
            sums[0] += squares
            sums[1] += swing
            sums[2] += energy
            sums[3] += size


@with_int32
@ti.kernel
def advance(
    index: Array,
    values: Array,
    workers: Int,
    form: Static,
    u: Array,
    p: Array,
    q: Array,
    z: Array,
    alpha: Double,
    beta: Double,
    sums: Array,
):
    """The paper's interleaved product: u += α p, p = z + β p, q = A z + β q. Sums p·q."""
    ti.loop_config(block_dim=GPU_BLOCK)
    for slot in range(workers * SCHEDULE.slots):
        worker, lane = role(slot)
        if lane < SCHEDULE.threads:
            curvature = ti.f64(0.0)
            begin, end = share(index[HEADER.blocks], worker, workers)
            for block in range(begin, end):
                visit = read_visit(index, index[HEADER.visits] + block * VISIT.size, lane)
                carried = start_column(values, visit, z)
                partial = zeros(values)
                for k in range(visit.nz):
                    at = visit.cells + k * SCHEDULE.width
                    centre, product, _ = stencil(index, values, visit, k, z, carried, form)
                    old_p = load(p, at)
                    new_u = load(u, at) + like(u, alpha) * old_p
                    new_p = centre + like(p, beta) * old_p
                    new_q = product + like(q, beta) * load(q, at)
                    store(u, at, new_u)
                    store(p, at, new_p)
                    store(q, at, new_q)
                    partial += new_p * new_q
                curvature += total(partial)
            sums[0] += curvature
