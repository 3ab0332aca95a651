"""Merging the nodes of a graph in pairs. `rows` holds the range of each node's links in `others` and `weights`.

A node's d is the smoother's diagonal, and m its mass term. Links to ghosts count in d, but never make a pair.
"""

from ..backend import ti
from ..schedule import GPU_BLOCK, SCHEDULE
from .lanes import ADDRESS_MASK, Array, Double, Int, Static, Value, like, share
from .tracing import kernel

SINGLE, DROPPED, MATED = -1, -2, -3  # a single node has found no one to ask
KEY_BITS, _LINK_BITS = 27, 27
SUMS = 8  # the room for each link of a coarse node, while it is put together

# The share of the resistance inside a pair that lies in the way of a face, and the most that this may weaken the face.
_IN_THE_WAY, _LEAST_FACTOR = 0.7, 0.5


class GROUP:
    leader, turn, founders, joined, size = range(5)


@ti.func
def _ratio(top: Value, bottom: Value):
    return ti.select(bottom > 0, top / bottom, 0)


@ti.func
def _grade(quality: Value):
    """Negative below 1, with two grades to each doubling."""
    return ti.cast((ti.bit_cast(ti.cast(quality, ti.f32), ti.i32) >> 22) - 254, ti.i64)


@kernel
def shake_hands(
    rows: Array, others: Array, weights: Array, mass: Array, ease: Array, keys: Array, asked: Array, offsets: Array
):
    """One round: each free node asks its best free neighbour, and two that ask each other become mates.

    With `ease` a bound on badness over d, a pair's quality is (g + m₁ ∥ m₂) · (ease₁ + ease₂), and has to reach 1.
    Badness bounds the error that both the smoother and the pair miss. Within a grade of quality the closest key wins,
    so that a uniform grid is paired in step. The key of a node that is not free is negative: SINGLE, DROPPED, or
    MATED − its mate. `offsets` gets each mate's signed resistance from the middle of its pair.
    """
    for node in range(asked.shape[0]):
        if keys[node] >= 0:
            best, begin = ti.i64(-1), rows[2 * node]
            own_mass, own_ease, own_key = mass[node], ease[node], keys[node] ^ (2**KEY_BITS - 1)
            for link in range(begin, rows[2 * node + 1]):
                other = others[link]
                if other < 0:  # never; it keeps LLVM from unrolling a loop of a few rounds
                    break
                least_mass = ti.select(own_mass < mass[other], own_mass, mass[other])
                quality = (weights[link] + least_mass / 2) * (own_ease + ease[other])
                score = _grade(quality) << KEY_BITS | (own_key ^ keys[other])
                best = ti.max(best, score << _LINK_BITS | (link - begin))  # one maximum takes no branch
            choice, offset = -1, offsets[node]  # Vulkan would not upload an array that is never read
            if best >= 0:
                chosen = begin + ti.cast(best & (2**_LINK_BITS - 1), ti.i32)
                choice = others[chosen]
                inner = weights[chosen] + own_mass * _ratio(mass[choice], own_mass + mass[choice])
                offset = like(offsets, ti.select(choice > node, 1, -1)) / (2 * inner)
            asked[node], offsets[node] = choice, offset
    for node in range(asked.shape[0]):
        key = keys[node]
        choice = ti.select(key >= 0, asked[node], node)
        answer = ti.select(asked[ti.max(choice, 0)] == node, MATED - choice, key)
        keys[node] = ti.select(key < 0, key, ti.select(choice < 0, SINGLE, answer))


@kernel
def join_pairs(
    rows: Array, others: Array, weights: Array, d: Array, keys: Array, worst: Double, offsets: Array, groups: Array
):
    """A node with no mate joins a pair if d · resistance < worst.

    `groups` is zero, and gets for each node: its group's first node, or −1; its turn in that group; and, if it is the
    first, how many founded the group and how many joined it.
    """
    for node in range(offsets.shape[0]):
        mate, at = MATED - keys[node], GROUP.size * node
        leader, turn = ti.min(node, mate), ti.select(mate < node, 1, 0)
        if mate < 0:
            leader, turn = ti.select(keys[node] == DROPPED, -1, node), 0
        if (mate < 0) & (leader >= 0):
            best, offset = like(d, worst), like(offsets, 0)
            for link in range(rows[2 * node], rows[2 * node + 1]):
                other = others[link]
                partner = MATED - keys[other]
                if partner >= 0:
                    resistance, there = 1 / weights[link], offsets[other]
                    badness = d[node] * (resistance + 2 * abs(there) * (d[partner] / (d[other] + d[partner])))
                    if badness < best:
                        best, leader = badness, ti.min(other, partner)
                        offset = there + ti.select(there > 0, resistance, -resistance)
            offsets[node] = offset
            if leader != node:
                turn = 2 + ti.atomic_add(groups[GROUP.size * leader + GROUP.joined], 1)
        groups[at + GROUP.leader], groups[at + GROUP.turn] = leader, turn
        groups[at + GROUP.founders] = ti.select(leader == node, ti.select(mate < 0, 1, 2), 0)


@kernel
def enlist(
    groups: Array,
    leaders: Array,
    starts: Array,
    rows: Array,
    d: Array,
    keys: Array,
    offsets: Array,
    parents: Array,
    children: Array,
    coarse: Array,
    coarse_d: Array,
):
    """Make each group a coarse node, and count offsets from its centre of d.

    It gets its children's Σ d, and in `coarse` first their least key and then their Σ links.
    """
    for node in range(leaders.shape[0]):
        groups[GROUP.size * leaders[node] + GROUP.joined] = node
    for child in range(parents.shape[0]):
        leader, parent = groups[GROUP.size * child + GROUP.leader], -1
        if leader >= 0:
            parent = groups[GROUP.size * leader + GROUP.joined]
            children[starts[parent] + groups[GROUP.size * child + GROUP.turn]] = child
        parents[child] = parent
    for node in range(leaders.shape[0]):
        begin, end = starts[node], starts[node + 1]
        for unsorted in range(begin + 3, end):  # the threads' race decided the turns of those who joined
            at = unsorted
            while (at > begin + 2) & (children[at] < children[at - 1]):
                children[at], children[at - 1] = children[at - 1], children[at]
                at -= 1
        total, moment, key, degree = like(d, 0), like(d, 0), 2**KEY_BITS, 0
        for at in range(begin, end):
            child = children[at]
            if child < 0:  # never; see `shake_hands`
                break
            total, moment = total + d[child], moment + d[child] * offsets[child]
            key, degree = ti.min(key, keys[child]), degree + rows[2 * child + 1] - rows[2 * child]
        for at in range(begin, end):
            offsets[children[at]] = offsets[children[at]] - moment / total
        coarse_d[node], coarse[node], coarse[leaders.shape[0] + node] = total, key, degree


@ti.func
def _weakening(resistance: Value):
    """For a sum of conductances that has this resistance in series, in units of its own."""
    return ti.max(1 / (1 + ti.static(_IN_THE_WAY) * resistance), _LEAST_FACTOR)


@ti.func
def _look_up(table: Static, start: Int, size: Int, listed: Static, first: Int, key: Int):
    """Where a key is or belongs in a hash table, and its place in `listed`: before `first`, if it has none yet."""
    slot = key  # a CPU has few threads, so each has room for all keys
    if ti.static(not SCHEDULE.on_cpu):
        slot = (key * 40503 + (key >> 11)) & (size - 1)
        while (table[start + slot] > first) & (listed[ti.max(table[start + slot] - 1, first)] != key):
            slot = (slot + 1) & (size - 1)
    return start + slot, table[start + slot] - 1


@ti.func
def _add(sums: Static, address: Int, terms: Value):
    at = address & ADDRESS_MASK
    new = ti.Vector([sums[at + n] for n in ti.static(range(5))]) + terms
    for n in ti.static(range(5)):
        sums[at + n] = new[n]


@ti.func
def _take(sums: Static, address: Int):
    at = address & ADDRESS_MASK
    found = ti.Vector([sums[at + n] for n in ti.static(range(5))])
    for n in ti.static(range(5)):
        sums[at + n] = 0
    return found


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
    coarse_starts: Array,
    coarse_rows: Array,
    coarse_others: Array,
    coarse_weights: Array,
    coarse_mass: Array,
    coarse_totals: Array,
    table: Array,
    sums: Array,
):
    """The coarse graph. A thread writes its rows end to end from its first node's start. The last two are scratch.

    A coarse link is G / (1 + a x₁ + a x₂), for G = Σ g, and on each side x = (Σ g s)² / Σ g |s| with s the offset of
    a link's end. So it is weakened if its links all leave from one end of a node, and not if they leave from both.
    Mass terms are weakened likewise, and links to dropped nodes become mass terms.
    """
    ti.loop_config(block_dim=GPU_BLOCK)
    for slot in range(threads * SCHEDULE.spacing):
        if slot % SCHEDULE.spacing == 0:
            thread = slot // SCHEDULE.spacing
            size, scratch = table.shape[0] // threads, thread * (sums.shape[0] // threads)
            begin, end = share(coarse_mass.shape[0], thread, threads)
            first = coarse_starts[ti.min(begin, coarse_mass.shape[0])]
            for node in range(begin, end):
                count = 0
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
                            entry, old = _look_up(table, size * thread, size, coarse_others, first, target)
                            place = ti.select(old < first, first + count, old)
                            count += ti.select(old < first, 1, 0)
                            terms = g * ti.Vector([here, there, abs(here), abs(there), 1])
                            _add(sums, scratch + SUMS * (place - first), terms)
                            table[entry], coarse_others[place] = place + 1, target
                ground *= like(mass, _weakening(moment * _ratio(moment, spread)))
                total = ground
                for place in range(count):
                    at = scratch + SUMS * place
                    if at < 0:  # never; see `shake_hands`
                        break
                    found = _take(sums, at)
                    inside = found[:2] * _ratio(found[:2], found[2:4])
                    g = found[4] * like(mass, _weakening(inside.sum()))
                    coarse_weights[first + place] = g
                    total += g
                coarse_rows[2 * node], coarse_rows[2 * node + 1] = first, first + count
                coarse_mass[node], coarse_totals[node] = ground, total
                first += count
