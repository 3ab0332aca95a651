"""Coarsening for rough coefficients: keep every other line of a lattice, and let the operator fill in the rest.

Merging two columns gives them one value at every depth, which is wrong wherever a barrier runs between them in some
layer. Here a dropped cell takes shares of its two kept neighbours, in proportion to how well it is joined to each.
"""

import numpy as np

from .._arrays import Floats, Indices
from .._lattice import Lattice
from .._network.coefficient import Coefficient
from .._network.columns import Columns
from .._network.network import Network
from .._network.tridiagonal import solve_columns
from .._ranks.moving import patch
from .levels import Shares

# The smoother copes with couplings along the lines up to this many times those across them.
_MOST_ANISOTROPY = 6.0
_NEIGHBOURHOOD = 6  # columns along each axis, over which anisotropy is averaged
_SAMPLED_LEVELS = 8
_TRACE = 1e-8
_BATCH = 2**15  # cells
_MARGIN = 4  # columns, beyond which a coarse column depends on nothing


def _faces_around(network: Network) -> Indices:
    """(2, 2, columns): each own column's face to the next and to the last, in y and in x, round the end too; or −1."""
    assert network.lattice
    rows, places = np.divmod(network.columns.numbers[network.faces], network.lattice.nx)
    along_x = rows[0] == rows[1]
    step = np.where(along_x, (places[1] - places[0]) % network.lattice.nx, (rows[1] - rows[0]) % network.lattice.ny)
    around = np.full((2, 2, len(network.columns.numbers)), -1)
    around[[[0], [1]], along_x.astype(np.intp), np.where(step == 1, network.faces, network.faces[::-1])] = np.arange(
        len(step)
    )
    return around[:, :, : network.size]


def is_rough(network: Network) -> bool:
    """Whether a twentieth of the cells are joined twice as well to one neighbour as to the opposite one."""
    if network.lattice is None or network.lattice.panels > 1 or not network.is_stored:
        return False
    sample = network.horizontal.plans[:, :: -(-network.nz // _SAMPLED_LEVELS)]
    onward, back = np.pad(sample, ((0, 1), (0, 0)))[_faces_around(network)]
    weaker, stronger = np.minimum(onward, back), np.maximum(onward, back)
    uneven, joined = network.columns.sum(
        np.count_nonzero((weaker > 0) & (stronger > 2 * weaker)), np.count_nonzero(weaker)
    )
    return uneven > 0.05 * joined


def _choose_axis(network: Network, lattice: Lattice, around: Indices) -> int | None:
    """The more strongly coupled axis, unless the other one is far stronger somewhere, as it is near a pole."""
    along_y, along_x = np.append(network.horizontal.depth_sum, 0.0)[around].sum(axis=0)
    both = (along_x > 0) & (along_y > 0)
    leaning = np.log(along_x[both] / along_y[both])
    any_x, any_y, count, total = network.columns.sum(along_x.any(), along_y.any(), len(leaning), leaning.sum())
    if not count:
        return int(any_x > 0) if (any_x > 0) != (any_y > 0) else None
    axis = int(total > 1e-9 * count)
    j, i = np.divmod(network.columns.own[both], lattice.nx)
    sums = _sums_by(j // _NEIGHBOURHOOD * lattice.nx + i // _NEIGHBOURHOOD, -leaning if axis else leaning)
    against = network.columns.combine(
        sums, lambda parts: _sums_by(*map(np.concatenate, zip(*parts, strict=True)))[1].max()
    )
    # A patch with few open columns is let off in proportion.
    return axis if against <= np.log(_MOST_ANISOTROPY) * np.prod(np.minimum(lattice[1:], _NEIGHBOURHOOD)) else None


def _sums_by(keys: Indices, values: Floats) -> tuple[Indices, np.ndarray]:
    distinct, key = np.unique(keys, return_inverse=True)
    return distinct, np.bincount(key, values)


def _weights(before: Floats, after: Floats, mass: Floats, along: Floats, vertical: Floats) -> Floats:
    """The shares that dropped cells take of the kept lines before and after them. Arrays are (lines, places, levels).

    They approximate the response of a dropped line to a unit value on either side: one red-black sweep along the line,
    from a guess made column by column. Without that sweep, cells that are tied to each other would be pulled apart.
    """
    places = np.arange(mass.shape[1])
    shares = np.full((2, *mass.shape), 0.5)
    odd, even = places[1::2], places[::2]
    for colour, is_guess in ((odd, True), (even, False), (odd, False)) if len(odd) else ((even, False),):
        sources = np.stack([before[:, colour], after[:, colour]])
        excess = sources[0] + sources[1] + mass[:, colour]
        for face, neighbour in ((colour, (colour + 1) % len(places)), (colour - 1, colour - 1)):
            # In the guess, a trace of these couplings decides for a channel that is closed on both sides.
            coupling = along[:, face] * _TRACE if is_guess else along[:, face]
            sources += coupling / 2 if is_guess else coupling * shares[:, :, neighbour]
            excess += coupling
        shares[:, :, colour] = solve_columns(vertical[:, colour], excess, sources)
    return shares


def _drop_lines(network: Network, onward: Indices, axis: int, is_walled: bool) -> tuple[list[Shares], Network]:
    """For a whole rectangle. `is_walled` if beyond the last line is a wall, and not the first line."""
    assert network.lattice
    onward = onward.reshape(2, *network.lattice[1:])
    lattice = list(network.lattice[1:])
    lattice[axis] = (lattice[axis] + 1) // 2
    # From here on the first index counts lines, and the second the places along a line.
    fine, coarse = (np.arange(ny * nx).reshape(ny, nx).swapaxes(0, axis) for ny, nx in (network.lattice[1:], lattice))
    across, along = (onward[n].swapaxes(0, axis) for n in (axis, 1 - axis))
    kept, dropped = fine[::2], fine[1::2]
    lines = np.arange(len(dropped))
    sides: list[slice | Indices] = [slice(len(dropped)), (lines + 1) % len(kept)]

    def conductances(faces: Indices) -> Floats:
        plans = network.horizontal.plans[faces]
        plans[faces < 0] = 0
        return plans

    onward_plans, after, sideways = conductances(across[::2]), conductances(across[1::2]), conductances(along[1::2])
    before, mass, vertical = onward_plans[sides[0]], network.mass.plans[dropped], network.vertical.plans[dropped]
    # A few lines at a time stay in cache.
    parts = [
        np.array_split(part, min(len(dropped), 1 + mass.size // _BATCH))
        for part in (before, after, mass, sideways, vertical)
    ]
    weights = np.concatenate(list(map(_weights, *parts)), axis=1)
    if len(fine) % 2 == 0 and is_walled:
        weights[0, -1] += weights[1, -1]
        weights[1, -1] = 0

    onward_plans[sides[0]] = (before * weights[1] + after * weights[0]) / 2
    lateral, masses, verticals = conductances(along[::2]), network.mass.plans[kept], network.vertical.plans[kept]
    for side, weight in zip(sides, weights, strict=True):
        lateral[side] += sideways * ((weight + np.roll(weight, -1, axis=1)) / 2)
        verticals[side] += vertical * ((weight + np.roll(weight, -1, axis=2)) / 2)
        masses[side] += mass * weight

    faces, plans = [], []
    for direction, part in enumerate((onward_plans, lateral)):
        opened = part.any(axis=2) & (coarse.shape[direction] > 1)
        faces.append(np.stack([coarse[opened], np.roll(coarse, -1, direction)[opened]]))
        plans.append(part[opened])

    shares = [Shares(kept.ravel(), coarse.ravel())]
    for side, weight in zip(sides, weights, strict=True):
        used = weight.any(axis=2)
        shares.append(Shares(dropped[used], coarse[side][used], weight[used]))
    horizontal = Coefficient(np.concatenate(plans))
    joins, grounds = (Coefficient(part.swapaxes(0, axis).reshape(coarse.size, -1)) for part in (verticals, masses))
    window = Columns(coarse.size)
    return shares, Network(network.nz, np.hstack(faces), horizontal, joins, grounds, window, Lattice(1, *lattice))


def _with_margins(lines: Indices, size: int) -> Indices:
    """In whole pairs, so that each keeps its parity, and round the end. A rank with no columns takes the first few."""
    centres = np.unique(lines) if len(lines) else np.zeros(1, np.intp)
    pairs = np.unique(np.add.outer(centres, np.arange(-_MARGIN, _MARGIN + 1)) % size // 2)
    return np.add.outer(2 * pairs, [0, 1]).ravel()[: 2 * len(pairs) - (2 * pairs[-1] + 1 == size)]


def _drop_lines_in_part(network: Network, axis: int, is_walled: bool) -> tuple[list[Shares], Network]:
    """Coarsen a copy of this rank's columns with a margin, and keep what lies inside."""
    assert network.lattice
    window, shape = network.columns, list(network.lattice[1:])
    lines = list(map(_with_margins, np.divmod(window.own, shape[1]), shape))
    wider, fine = patch(network, *lines), np.add.outer(lines[0] * shape[1], lines[1]).ravel()
    found, coarse = _drop_lines(wider, _faces_around(wider)[0], axis, is_walled)
    lines[axis], shape[axis] = lines[axis][::2] // 2, (shape[axis] + 1) // 2
    numbers, shares = np.add.outer(lines[0] * shape[1], lines[1]).ravel(), []
    for part in found:
        kept = window.owns(fine[part.fine])
        weights = None if part.weights is None else part.weights[kept]
        shares.append(Shares(window.index(fine[part.fine[kept]]), numbers[part.coarse[kept]], weights))

    is_own = np.isin(numbers, shares[0].coarse)
    own, face = np.flatnonzero(is_own), np.flatnonzero(is_own[coarse.faces].any(axis=0))
    ends = numbers[coarse.faces[:, face]]
    window = window.another(shape[0] * shape[1], numbers[own], ends)
    horizontal, vertical, mass = coarse.horizontal.take(face), coarse.vertical.take(own), coarse.mass.take(own)
    return shares, Network(network.nz, window.index(ends), horizontal, vertical, mass, window, Lattice(1, *shape))


def interpolate(network: Network) -> tuple[list[Shares], Network] | None:
    """The shares of coarse columns in a stored network's, and the coarse network; or None if no axis is suitable."""
    lattice = network.lattice
    if lattice is None or (axis := _choose_axis(network, lattice, around := _faces_around(network))) is None:
        return None
    is_last = np.divmod(network.columns.own, lattice.nx)[axis] == lattice[1 + axis] - 1
    is_walled = not network.columns.any((around[0, axis, is_last] >= 0).any())
    if not network.columns.is_shared:
        return _drop_lines(network, around[0], axis, is_walled)
    return _drop_lines_in_part(network, axis, is_walled)
