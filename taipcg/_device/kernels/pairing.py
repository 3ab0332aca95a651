"""Merging the nodes of a graph in pairs. `rows` holds the range of each node's links in `others` and `weights`.

A node's d is the smoother's diagonal, and m its mass term. Links to ghosts count in d, but never make a pair.
"""

from ..backend import ti
from ..schedule import GPU_BLOCK, SCHEDULE
from .lanes import Array, Double, Int, Static, Value, like, share
from .tracing import kernel

FREE, SINGLE, DROPPED = -1, -2, -3  # in place of a mate; a single node has found no one to ask
KEY_BITS = 27
SUMS = 5  # for each link of a coarse node, while it is put together

# The share of the resistance inside a pair that lies in the way of a face, and the most that this may weaken the face.
_IN_THE_WAY, _LEAST_FACTOR = 0.7, 0.5


@ti.func
def _ratio(top: Value, bottom: Value):
    return ti.select(bottom > 0, top / bottom, 0)


@ti.func
def _grade(quality: Value):
    """Two grades to each doubling, up to 15. Their limits avoid the simple fractions of a uniform grid."""
    bits = ti.bit_cast(ti.min(ti.cast(quality, ti.f32) * ti.f32(1.22), ti.f32(3.0)), ti.i32)
    return ti.max((bits >> 22) - 242, 0)


@kernel
def shake_hands(
    rows: Array,
    others: Array,
    weights: Array,
    mass: Array,
    inverse_d: Array,
    keys: Array,
    least_quality: Double,
    asked: Array,
    mates: Array,
    offsets: Array,
):
    """One round: each free node asks its best free neighbour, and two that ask each other become mates.

    The quality of a pair is (g + m₁ m₂ / (m₁ + m₂)) · (1 / d₁ + 1 / d₂), whose inverse bounds the error that both the
    smoother and the pair miss. Within a grade, close keys win, so that a uniform grid is paired in step.
    `offsets` gets each mate's signed resistance from the middle of its pair.
    """
    for node in range(asked.shape[0]):
        if mates[node] == FREE:
            best, choice, strength = -1, SINGLE, like(weights, 1)
            own_mass, own_inverse, own_key = mass[node], inverse_d[node], keys[node]
            for link in range(rows[2 * node], rows[2 * node + 1]):
                other = others[link]
                inner = weights[link] + own_mass * _ratio(mass[other], own_mass + mass[other])
                quality = inner * (own_inverse + inverse_d[other])
                score = _grade(quality) << KEY_BITS | (own_key ^ keys[other] ^ (2**KEY_BITS - 1))
                is_better = (mates[other] == FREE) & (quality >= like(weights, least_quality)) & (score > best)
                best = ti.select(is_better, score, best)
                choice, strength = ti.select(is_better, other, choice), ti.select(is_better, inner, strength)
            asked[node], offsets[node] = choice, like(offsets, ti.select(choice > node, 1, -1)) / (2 * strength)
    for node in range(asked.shape[0]):
        if mates[node] == FREE:
            choice = asked[node]
            is_settled = (choice == SINGLE) | (asked[ti.max(choice, 0)] == node)
            mates[node] = ti.select(is_settled, choice, FREE)


@kernel
def join_pairs(
    rows: Array, others: Array, weights: Array, d: Array, mates: Array, worst: Double, offsets: Array, leaders: Array
):
    """Give each node the first of its pair as its leader. One with no mate joins a pair if d · resistance < worst."""
    for node in range(leaders.shape[0]):
        mate = mates[node]
        leader = ti.select(mate >= 0, ti.min(node, mate), ti.select(mate == DROPPED, -1, node))
        if (mate == FREE) | (mate == SINGLE):
            best, offset = like(d, worst), like(offsets, 0)
            for link in range(rows[2 * node], rows[2 * node + 1]):
                other = others[link]
                partner = mates[other]
                if partner >= 0:
                    resistance, there = 1 / weights[link], offsets[other]
                    badness = d[node] * (resistance + 2 * abs(there) * (d[partner] / (d[other] + d[partner])))
                    if badness < best:
                        best, leader = badness, ti.min(other, partner)
                        offset = there + ti.select(there > 0, resistance, -resistance)
            offsets[node] = offset
        leaders[node] = leader


@kernel
def centre(
    starts: Array,
    children: Array,
    rows: Array,
    d: Array,
    keys: Array,
    offsets: Array,
    coarse_d: Array,
    coarse_keys: Array,
    degrees: Array,
):
    """Count offsets from each coarse node's centre of d. It gets its children's Σ d, least key and Σ links."""
    for node in range(degrees.shape[0]):
        total, moment, key, degree = like(d, 0), like(d, 0), 2**KEY_BITS, 0
        for at in range(starts[node], starts[node + 1]):
            child = children[at]
            total, moment = total + d[child], moment + d[child] * offsets[child]
            key, degree = ti.min(key, keys[child]), degree + rows[2 * child + 1] - rows[2 * child]
        for at in range(starts[node], starts[node + 1]):
            offsets[children[at]] = offsets[children[at]] - moment / total
        coarse_d[node], coarse_keys[node], degrees[node] = total, key, degree


@ti.func
def _weakening(resistance: Value):
    """For a sum of conductances that has this resistance in series, in units of its own."""
    return ti.max(1 / (1 + ti.static(_IN_THE_WAY) * resistance), _LEAST_FACTOR)


@ti.func
def _slot(table: Static, start: Int, size: Int, node: Int, key: Int):
    """Where a key is or belongs in a hash table of (node, key, value). Other nodes' entries count as empty."""
    slot = (key * 40503 + (key >> 11)) & (size - 1)
    while (table[start + 3 * slot] == node) & (table[start + 3 * slot + 1] != key):
        slot = (slot + 1) & (size - 1)
    return start + 3 * slot


@kernel
def merge(
    threads: Int,
    starts: Array,
    children: Array,
    parents: Array,
    offsets: Array,
    rows: Array,
    others: Array,
    weights: Array,
    mass: Array,
    coarse_rows: Array,
    coarse_others: Array,
    coarse_weights: Array,
    coarse_mass: Array,
    coarse_totals: Array,
    table: Array,
    sums: Array,
):
    """The coarse graph, whose rows already have their starts. `table` and `sums` are the threads' scratch.

    A coarse link is G / (1 + a x₁ + a x₂), for G = Σ g, and on each side x = (Σ g s)² / Σ g |s| with s the offset of
    a link's end. So it is weakened if its links all leave from one end of a node, and not if they leave from both.
    Mass terms are weakened likewise, and links to dropped nodes become mass terms.
    """
    ti.loop_config(block_dim=GPU_BLOCK)
    for slot in range(threads * SCHEDULE.spacing):
        if slot % SCHEDULE.spacing == 0:
            thread = slot // SCHEDULE.spacing
            size, scratch = table.shape[0] // (3 * threads), thread * (sums.shape[0] // threads)
            begin, end = share(coarse_mass.shape[0], thread, threads)
            for node in range(begin, end):
                first, count = coarse_rows[2 * node], 0
                ground, moment, spread = like(mass, 0), like(mass, 0), like(mass, 0)
                for child_at in range(starts[node], starts[node + 1]):
                    child = children[child_at]
                    own, here = mass[child], offsets[child]
                    ground, moment, spread = ground + own, moment + own * here, spread + own * abs(here)
                    for link in range(rows[2 * child], rows[2 * child + 1]):
                        other, g = others[link], weights[link]
                        target, there = parents[other], offsets[other]
                        if target < 0:
                            ground += g
                        elif target != node:
                            entry = _slot(table, 3 * size * thread, size, node, target)
                            is_old = table[entry] == node
                            place = ti.select(is_old, table[entry + 2], count)
                            table[entry], table[entry + 1], table[entry + 2] = node, target, place
                            coarse_others[first + place] = target
                            count += ti.select(is_old, 0, 1)
                            terms = ti.Vector([g, g * here, g * abs(here), g * there, g * abs(there)])
                            for n in ti.static(range(SUMS)):
                                at = scratch + SUMS * place + n
                                sums[at] = terms[n] + ti.select(is_old, sums[at], 0)
                ground *= like(mass, _weakening(moment * _ratio(moment, spread)))
                total = ground
                for place in range(count):
                    at = scratch + SUMS * place
                    inside = sums[at + 1] * _ratio(sums[at + 1], sums[at + 2])
                    inside += sums[at + 3] * _ratio(sums[at + 3], sums[at + 4])
                    g = sums[at] * like(mass, _weakening(inside))
                    coarse_weights[first + place] = g
                    total += g
                coarse_rows[2 * node + 1], coarse_mass[node], coarse_totals[node] = first + count, ground, total
