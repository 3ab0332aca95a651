"""Floating bodies that reach across ranks."""

from typing import Any

import numpy as np

from .._arrays import Indices, by_column
from .._network.bodies import Bodies, Pieces, components, floating_bodies, number_bodies
from .._network.network import Network
from .window import window_of


def _join_pieces(parts: list[Any]) -> list[tuple[Indices, int]]:
    """Given each rank's pieces that touch others, their bodies, or −1 if grounded, and how many of those float."""
    links, pieces, floating = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    first, second = np.searchsorted(pieces, links)
    component, floats = components(len(pieces), first, second, ~floating)
    bodies = np.where(floats, np.cumsum(floats) - 1, -1)[component]
    return [(bodies[np.searchsorted(pieces, own)], int(floats.sum())) for _, own, _ in parts]


def _number_shared_bodies(network: Network, pieces: Pieces) -> tuple[Indices, int]:
    """As `number_bodies`. The bodies that span ranks come first, and have the same numbers on all."""
    window = window_of(network)
    start = window.ranks.rank << 32
    labels = window.extend(start + pieces.piece)
    face, slab = np.nonzero(pieces.opened & (network.faces.max(axis=0) >= network.size)[:, None])
    links = np.unique(labels[np.sort(network.faces[:, face], axis=0), slab], axis=1)
    outer = np.unique(links[0]) - start
    bodies, is_inner_body = np.full(len(pieces.floats), -1), pieces.floats.copy()
    bodies[outer], shared = window.ranks.ask_first((links, start + outer, pieces.floats[outer]), _join_pieces)
    is_inner_body[outer] = False
    bodies[is_inner_body] = shared + np.arange(np.count_nonzero(is_inner_body))
    return bodies, shared


def find_bodies(network: Network, free: np.ndarray | None) -> Bodies | None:
    """The floating ones, whether the network is shared or not. `free` is a field."""
    number = _number_shared_bodies if network.columns.is_shared else number_bodies
    return floating_bodies(network, None if free is None else by_column(free), number)
