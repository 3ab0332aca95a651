"""Moving the columns of a network between ranks, while levels are built."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Indices, find, joined
from .._network.coefficient import Coefficient
from .._network.columns import Columns
from .._network.network import Network
from .ranks import Ranks
from .window import Window, by_rank, window_of

# A rank with fewer cells of a level than this would spend longer on its halo than on them.
FEWEST_CELLS = 2**15


class _Copy(NamedTuple):
    """Some columns, and all faces that touch them."""

    faces: Indices  # as numbers
    horizontal: Coefficient
    vertical: Coefficient
    mass: Coefficient


def _copied(network: Network, numbers: Indices) -> _Copy:
    """Each column's faces to lower numbers keep their order, which breaks ties in pairing."""
    window = window_of(network)
    higher, lower = network.sides_by(window.numbers)

    def answer(own: Indices) -> tuple[np.ndarray, ...]:
        is_asked = np.zeros(len(window.numbers), bool)
        is_asked[own] = True
        face = np.flatnonzero(is_asked[higher] | is_asked[lower])
        ends, plans = window.numbers[network.faces[:, face].T], network.horizontal.plans[face]
        return ends, is_asked[higher[face]], plans, network.vertical.plans[own], network.mass.plans[own]

    faces, horizontal = [], []
    vertical, mass = (np.empty((len(numbers), part.plans.shape[1])) for part in (network.vertical, network.mass))
    for places, (ends, has_higher, plans, *columns) in window.ask_owners(numbers, answer):
        vertical[places], mass[places] = columns
        is_kept = has_higher | (find(numbers, ends.max(axis=1)) < 0)  # or it would come twice
        faces.append(ends[is_kept])
        horizontal.append(plans if is_kept.all() else plans[is_kept])
    return _Copy(
        joined(faces, network.faces.T).T,
        Coefficient(joined(horizontal, network.horizontal.plans), network.horizontal.profiles),
        Coefficient(vertical, network.vertical.profiles),
        Coefficient(mass, network.mass.profiles),
    )


def moved(network: Network, destinations: Indices) -> Network:
    """With each own column on the given rank."""
    window = window_of(network)
    ranks = window.ranks
    if not ranks.any((destinations != ranks.rank).any()):
        return network
    own = np.sort(joined(ranks.deliver({rank: window.own[at] for rank, at in by_rank(destinations)}).values()))
    faces, horizontal, vertical, mass = _copied(network, own)
    window = Window(ranks, window.total, own, faces)
    return Network(network.nz, window.index(faces), horizontal, vertical, mass, window, network.lattice)


def stride_for(cells: int, ranks: Ranks) -> int:
    """A level too small for all ranks goes to every second, fourth, … of them. Close ranks hold close columns."""
    stride = 1
    while stride < ranks.size and cells * stride < FEWEST_CELLS * ranks.size:
        stride *= 2
    return stride


def on_fewer_ranks(network: Network) -> Network:
    ranks = window_of(network).ranks
    stride = stride_for(network.columns.total * network.nz, ranks)
    return moved(network, np.full(network.size, ranks.rank - ranks.rank % stride)) if stride > 1 else network


def decided_in_one_place(network: Network, decide: Callable[[Network], Indices]) -> Indices:
    """A value per own column, which rank 0 decides from the whole graph, summed over depth.

    Irregular pairs and colours are then those of one process, and so is the number of iterations.
    """
    window = window_of(network)

    def answer(parts: list[Any]) -> list[Indices]:
        own, positions, faces, strengths = zip(*parts, strict=True)
        nothing, horizontal = (
            Coefficient(np.zeros((window.total, 1))),
            Coefficient(joined(strengths, np.zeros(0))[:, None]),
        )
        ordered = None if network.positions is None else joined(positions)[np.argsort(joined(own))]
        whole = Columns(window.total)
        decided = decide(Network(1, np.hstack(faces), horizontal, nothing, nothing, whole, network.lattice, ordered))
        return [decided[numbers] for numbers in own]

    keys = window.numbers if network.positions is None else window.extend(network.positions)
    sent = network.sides_by(keys)[0] < network.size
    graph = window.own, network.positions, window.numbers[network.faces[:, sent]], network.horizontal.depth_sum[sent]
    return window.ranks.ask_first(graph, answer)
