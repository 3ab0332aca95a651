"""Coarsening for rough coefficients: keep every other line of a lattice, and let the operator fill in the rest.

Merging two columns gives them one value at every depth, which is wrong wherever a barrier runs between them in some
layer. Here a dropped cell takes shares of its two kept neighbours, in proportion to how well it is joined to each.
"""

import numpy as np

from .._geometry.mesh import Lattice
from .conductances import Coefficient, Conductances, Floats, Indices
from .levels import Shares
from .tridiagonal import solve_columns

# The smoother copes with couplings along the lines up to this many times those across them.
_MOST_ANISOTROPY = 6.0
_NEIGHBOURHOOD = 6  # columns along each axis, over which anisotropy is averaged
_SAMPLED_LEVELS = 8
_TRACE = 1e-8
_BATCH = 2**15  # cells


def _onward_faces(system: Conductances) -> Indices:
    """(2, ny, nx): the face from each column to the next in y and in x, round the end if periodic, or −1."""
    assert system.lattice
    rows, places = np.divmod(system.faces, system.lattice.nx)
    along_x = rows[0] == rows[1]
    step = np.where(along_x, (places[1] - places[0]) % system.lattice.nx, (rows[1] - rows[0]) % system.lattice.ny)
    onward = np.full((2, system.columns), -1)
    onward[along_x.astype(np.intp), np.where(step == 1, *system.faces)] = np.arange(len(step))
    return onward.reshape(2, *system.lattice[1:])


def is_rough(system: Conductances) -> bool:
    """Whether a twentieth of the cells are joined twice as well to one neighbour as to the opposite one."""
    if system.lattice is None or system.lattice.panels > 1 or not system.is_stored:
        return False
    sample = system.horizontal.plans[:, :: -(-system.nz // _SAMPLED_LEVELS)]
    onward = np.pad(sample, ((0, 1), (0, 0)))[_onward_faces(system)]
    back = np.stack([np.roll(onward[axis], 1, axis) for axis in (0, 1)])
    weaker, stronger = np.minimum(onward, back), np.maximum(onward, back)
    return bool(np.count_nonzero((weaker > 0) & (stronger > 2 * weaker)) > 0.05 * np.count_nonzero(weaker))


def _choose_axis(system: Conductances, onward: Indices) -> int | None:
    """The more strongly coupled axis, unless the other one is far stronger somewhere, as it is near a pole."""
    strength = np.append(system.horizontal.depth_sum, 0.0)[onward]
    along_y, along_x = (strength[axis] + np.roll(strength[axis], 1, axis) for axis in (0, 1))
    both = (along_x > 0) & (along_y > 0)
    if not both.any():
        return int(along_x.any()) if along_x.any() != along_y.any() else None
    j, i = np.nonzero(both)
    patch, leaning = j // _NEIGHBOURHOOD * both.shape[1] + i // _NEIGHBOURHOOD, np.log(along_x[both] / along_y[both])
    axis = int(leaning.mean() > 0)
    # A patch with few open columns is let off in proportion.
    against = np.bincount(patch, -leaning if axis else leaning) / np.prod(np.minimum(both.shape, _NEIGHBOURHOOD))
    return axis if against.max() <= np.log(_MOST_ANISOTROPY) else None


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


def interpolate(system: Conductances) -> tuple[list[Shares], Conductances] | None:
    """The shares of coarse columns in a stored system's, and the coarse system; or None if no axis is suitable."""
    if system.lattice is None or (axis := _choose_axis(system, onward := _onward_faces(system))) is None:
        return None
    lattice = list(system.lattice[1:])
    lattice[axis] = (lattice[axis] + 1) // 2
    # From here on the first index counts lines, and the second the places along a line.
    fine, coarse = (np.arange(ny * nx).reshape(ny, nx).swapaxes(0, axis) for ny, nx in (system.lattice[1:], lattice))
    across, along = (onward[n].swapaxes(0, axis) for n in (axis, 1 - axis))
    kept, dropped = fine[::2], fine[1::2]
    lines = np.arange(len(dropped))
    sides: list[slice | Indices] = [slice(len(dropped)), (lines + 1) % len(kept)]

    def conductances(faces: Indices) -> Floats:
        plans = system.horizontal.plans[faces]
        plans[faces < 0] = 0
        return plans

    onward_plans, after, sideways = conductances(across[::2]), conductances(across[1::2]), conductances(along[1::2])
    before, mass, vertical = onward_plans[sides[0]], system.mass.plans[dropped], system.vertical.plans[dropped]
    # A few lines at a time stay in cache.
    parts = [
        np.array_split(part, min(len(dropped), 1 + mass.size // _BATCH))
        for part in (before, after, mass, sideways, vertical)
    ]
    weights = np.concatenate(list(map(_weights, *parts)), axis=1)
    if len(fine) % 2 == 0 and (across[-1] < 0).all():  # beyond the last line is a wall, not the first line
        weights[0, -1] += weights[1, -1]
        weights[1, -1] = 0

    onward_plans[sides[0]] = (before * weights[1] + after * weights[0]) / 2
    lateral, masses, verticals = conductances(along[::2]), system.mass.plans[kept], system.vertical.plans[kept]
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
    return shares, Conductances(system.nz, np.hstack(faces), horizontal, joins, grounds, Lattice(1, *lattice))
