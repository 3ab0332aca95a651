"""The cycle over graphs. The nodes of all levels, ghosts included, are numbered end to end.

A thread relaxes a *chunk* of nodes in turn, by Gauss-Seidel, and sees other chunks' values from before the sweep.
On a GPU a chunk is a single node, which makes this damped Jacobi.

    levels   a LEVEL record for each
    rows     a ROW record for each node, and one more
    sources  for each link, the address in `state` that it reads; and then each node's children
    values   for each link, its conductance; and then per node 1 / (d + damping), and that damping
    state    per node: z, which gets the coarse correction; x, which the way up overwrites; and the source b

A node's links to earlier nodes of its chunk come first. Those to later nodes of its chunk read x, and all others z.
"""

from ..backend import ti
from ..schedule import GPU_BLOCK, SCHEDULE
from .lanes import Array, Int, Static, like
from .tracing import kernel


class LEVEL:
    first, nodes, chunk, pivots, collects, size = range(6)


class ROW:
    links, later, children, size = range(4)


class STATE:
    z, x, b, size = range(4)


_DAMPING = 0.25  # of the conductance to other chunks


@kernel
def write_rows(
    first: Int,
    chunk: Int,
    pivots: Int,
    graph_rows: Array,
    others: Array,
    weights: Array,
    totals: Array,
    rows: Array,
    sources: Array,
    values: Array,
):
    """Copy a level's graph into the tables, whose rows already have the starts of their links."""
    for own in range(totals.shape[0]):
        node, begin = first + own, own // chunk * chunk
        end = ti.min(begin + chunk, totals.shape[0])
        front, back, outside = rows[ROW.size * node], rows[ROW.size * (node + 1)], like(weights, 0)
        for link in range(graph_rows[2 * own], graph_rows[2 * own + 1]):
            other = others[link]
            is_earlier, is_later = (begin <= other) & (other < own), (own < other) & (other < end)
            back -= ti.select(is_earlier, 0, 1)
            at = ti.select(is_earlier, front, back)
            front += ti.select(is_earlier, 1, 0)
            sources[at] = STATE.size * (first + other) + ti.select(is_later, STATE.x, STATE.z)
            values[at] = weights[link]
            outside += ti.select(is_earlier | is_later, 0, weights[link])
        damping = like(values, _DAMPING) * outside
        rows[ROW.size * node + ROW.later], values[pivots + 2 * node + 1] = front, damping
        values[pivots + 2 * node] = ti.select(totals[own] > 0, 1 / (totals[own] + damping), 0)


@ti.func
def _inflow(sources: Static, values: Static, state: Static, begin: Int, end: Int):
    flow = like(state, 0)
    for link in range(begin, end):
        if sources[link] < 0:  # never; it keeps LLVM from unrolling a loop of a few rounds
            break
        flow += values[link] * state[sources[link]]
    return flow


@ti.func
def _chunk(levels: Static, level: Int, thread: Int):
    """The nodes of a thread, where the pivots start, and whether the level's sources come from children."""
    record = LEVEL.size * level
    first, nodes, chunk = levels[record + LEVEL.first], levels[record + LEVEL.nodes], levels[record + LEVEL.chunk]
    begin, end = first + ti.min(thread * chunk, nodes), first + ti.min((thread + 1) * chunk, nodes)
    return begin, end, levels[record + LEVEL.pivots], levels[record + LEVEL.collects]


@kernel
def descend(
    threads: Int, first: Int, end: Int, levels: Array, rows: Array, sources: Array, values: Array, state: Array
):
    """b = Σ over children of what the sweep left of theirs; then z = x = (b + Σ_earlier g z) / d."""
    ti.loop_config(block_dim=GPU_BLOCK)
    for slot in range(threads * SCHEDULE.spacing):
        if slot % SCHEDULE.spacing == 0:
            for level in range(first, end):
                begin, stop, pivots, collects = _chunk(levels, level, slot // SCHEDULE.spacing)
                for node in range(begin, stop):
                    row, at = ROW.size * node, STATE.size * node
                    b = ti.select(collects, 0, state[at + STATE.b])
                    for entry in range(rows[row + ROW.children], rows[row + ROW.children + ROW.size]):
                        child = sources[entry]
                        later, after = rows[ROW.size * child + ROW.later], rows[ROW.size * (child + 1)]
                        b += _inflow(sources, values, state, later, after)
                        b += values[pivots + 2 * child + 1] * state[STATE.size * child]
                    z = (b + _inflow(sources, values, state, rows[row], rows[row + ROW.later])) * values[
                        pivots + 2 * node
                    ]
                    state[at + STATE.z], state[at + STATE.x], state[at + STATE.b] = z, z, b
                if ti.static(not SCHEDULE.on_cpu):
                    ti.simt.block.sync()


@kernel
def ascend(threads: Int, first: Int, end: Int, levels: Array, rows: Array, sources: Array, values: Array, state: Array):
    """Last node first, x = (b + Σ g · neighbour + damping · z) / d; and each child's z += x."""
    ti.loop_config(block_dim=GPU_BLOCK)
    for slot in range(threads * SCHEDULE.spacing):
        if slot % SCHEDULE.spacing == 0:
            for step in range(end - first):
                begin, stop, pivots, _ = _chunk(levels, end - 1 - step, slot // SCHEDULE.spacing)
                for back in range(stop - begin):
                    node = stop - 1 - back
                    row, at = ROW.size * node, STATE.size * node
                    x = state[at + STATE.b] + values[pivots + 2 * node + 1] * state[at + STATE.z]
                    x += _inflow(sources, values, state, rows[row], rows[row + ROW.size])
                    x *= values[pivots + 2 * node]
                    state[at + STATE.x] = x
                    for entry in range(rows[row + ROW.children], rows[row + ROW.children + ROW.size]):
                        child = STATE.size * sources[entry]
                        if child < 0:  # never; see `_inflow`
                            break
                        state[child] = state[child] + x
                if ti.static(not SCHEDULE.on_cpu):
                    ti.simt.block.sync()


@kernel
def restrict(starts: Array, segments: Array, left: Array, state: Array):
    """On the first level, b = Σ left over a node's segments, which are each an address and a length."""
    for node in range(starts.shape[0] - 1):
        b = like(state, 0)
        for entry in range(starts[node], starts[node + 1]):
            for k in range(segments[2 * entry + 1]):
                at = segments[2 * entry] + k * SCHEDULE.width
                if at < 0:  # never; see `_inflow`
                    break
                b += left[at]
        state[STATE.size * node + STATE.b] = b


@kernel
def prolong(starts: Array, segments: Array, state: Array, z: Array, sums: Array):
    """z += x in the segments of each node of the first level. Sums b·x."""
    energy = ti.f64(0.0)
    for node in range(starts.shape[0] - 1):
        x = state[STATE.size * node + STATE.x]
        energy += ti.cast(x, ti.f64) * state[STATE.size * node + STATE.b]
        for entry in range(starts[node], starts[node + 1]):
            for k in range(segments[2 * entry + 1]):
                at = segments[2 * entry] + k * SCHEDULE.width
                if at < 0:  # never; see `_inflow`
                    break
                z[at] = z[at] + x
    sums[0] += energy
