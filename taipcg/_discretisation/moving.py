"""Moving the columns of a system between ranks, while levels are built."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._distributed.window import Window, by_rank, find, joined
from .._geometry.mesh import Lattice
from .conductances import Coefficient, Conductances, Indices

# A rank with fewer cells of a level than this would spend longer on its halo than on them.
FEWEST_CELLS = 2**15


class _Copy(NamedTuple):
    """Some columns, and all faces that touch them."""

    faces: Indices  # as numbers
    horizontal: Coefficient
    vertical: Coefficient
    mass: Coefficient


def _copied(system: Conductances, numbers: Indices) -> _Copy:
    """Each column's faces to lower numbers keep their order, which breaks ties in pairing."""
    window, (higher, lower) = system.window, system.sides_by(system.window.numbers)

    def answer(own: Indices) -> tuple[np.ndarray, ...]:
        is_asked = np.zeros(len(window.numbers), bool)
        is_asked[own] = True
        face = np.flatnonzero(is_asked[higher] | is_asked[lower])
        ends, plans = window.numbers[system.faces[:, face].T], system.horizontal.plans[face]
        return ends, is_asked[higher[face]], plans, system.vertical.plans[own], system.mass.plans[own]

    faces, horizontal = [], []
    vertical, mass = (np.empty((len(numbers), part.plans.shape[1])) for part in (system.vertical, system.mass))
    for places, (ends, has_higher, plans, *columns) in window.ask_owners(numbers, answer):
        vertical[places], mass[places] = columns
        is_kept = has_higher | (find(numbers, ends.max(axis=1)) < 0)  # or it would come twice
        faces.append(ends[is_kept])
        horizontal.append(plans if is_kept.all() else plans[is_kept])
    return _Copy(
        joined(faces, system.faces.T).T,
        Coefficient(joined(horizontal, system.horizontal.plans), system.horizontal.profiles),
        Coefficient(vertical, system.vertical.profiles),
        Coefficient(mass, system.mass.profiles),
    )


def moved(system: Conductances, destinations: Indices) -> Conductances:
    """With each own column on the given rank."""
    ranks, window = system.ranks, system.window
    if not ranks.any((destinations != ranks.rank).any()):
        return system
    own = np.sort(joined(ranks.deliver({rank: window.own[at] for rank, at in by_rank(destinations)}).values()))
    faces, horizontal, vertical, mass = _copied(system, own)
    window = Window(ranks, window.total, own, faces)
    return Conductances(system.nz, window.index(faces), horizontal, vertical, mass, window, system.lattice)


def on_fewer_ranks(system: Conductances) -> Conductances:
    """A coarse level on every second, fourth, … rank, if it is too small for all. Close ranks hold close columns."""
    ranks, stride = system.ranks, 1
    while stride < ranks.size and system.window.total * system.nz * stride < FEWEST_CELLS * ranks.size:
        stride *= 2
    return moved(system, np.full(system.columns, ranks.rank - ranks.rank % stride)) if stride > 1 else system


def patch(system: Conductances, rows: Indices, places: Indices) -> Conductances:
    """A copy of some rows and places of a rectangle, as a rectangle of its own."""
    assert system.lattice
    numbers = np.add.outer(rows * system.lattice.nx, places).ravel()
    ends, horizontal, vertical, mass = _copied(system, numbers)
    faces, lattice = find(numbers, ends), Lattice(1, len(rows), len(places))
    inner = np.flatnonzero(faces.min(axis=0) >= 0)
    window = Window.whole(len(numbers))
    return Conductances(system.nz, faces[:, inner], horizontal.take(inner), vertical, mass, window, lattice)


def decided_in_one_place(system: Conductances, decide: Callable[[Conductances], Indices]) -> Indices:
    """A value per own column, which rank 0 decides from the whole graph, summed over depth.

    Irregular pairs and colours are then those of one process, and so is the number of iterations.
    """
    window = system.window
    if system.ranks.size == 1:
        return decide(system)

    def answer(parts: list[Any]) -> list[Indices]:
        own, positions, faces, strengths = zip(*parts, strict=True)
        nothing, horizontal = (
            Coefficient(np.zeros((window.total, 1))),
            Coefficient(joined(strengths, np.zeros(0))[:, None]),
        )
        ordered = None if system.positions is None else joined(positions)[np.argsort(joined(own))]
        whole = Window.whole(window.total)
        decided = decide(
            Conductances(1, np.hstack(faces), horizontal, nothing, nothing, whole, system.lattice, ordered)
        )
        return [decided[numbers] for numbers in own]

    keys = window.numbers if system.positions is None else window.extend(system.positions)
    sent = system.sides_by(keys)[0] < system.columns
    graph = window.own, system.positions, window.numbers[system.faces[:, sent]], system.horizontal.depth_sum[sent]
    return system.ranks.ask_first(graph, answer)
