"""Coarsening of a network that ranks share. The levels are those of one process, and so are the iterations."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import Indices
from .._network.network import Network
from .._ranks.moving import decided_in_one_place, moved, on_fewer_ranks
from .._ranks.window import Directory, Window, by_rank, window_of
from .coarsening import Coarsening
from .levels import Crossing, Level
from .pairing import Pairing


def _crossings(level: Level, parents: Indices, coarser: Window) -> list[Crossing]:
    """The transfers between levels go through faces. Send each to the ranks that own its two ends."""
    network, window = level.network, window_of(level.network)
    later, earlier = network.sides_by(window.extend(level.colours))
    coarse = np.append(parents, np.full(window.ghosts, -1))[earlier]
    face = np.flatnonzero((coarse >= 0) & (network.horizontal.depth_sum > 0))
    one, other = window.owners(window.numbers)[later[face]], coarser.owners(coarse[face])
    faces, owners = np.append(face, face[one != other]), np.append(one, other[one != other])
    is_foreign, parcels = owners != window.ranks.rank, {}
    for rank, at in by_rank(owners[is_foreign]):
        face = faces[is_foreign][at]
        parcels[rank] = Crossing(window.numbers[later[face]], coarse[face], network.horizontal.take(face))
    return list(window.ranks.deliver(parcels).values())


class SharedCoarsening(Coarsening):
    def decide(self, network: Network, rule: Callable[[Network], Indices]) -> Indices:
        return decided_in_one_place(network, rule)

    def merge(self, network: Network, pairing: Pairing) -> Network:
        """A pair that two ranks share goes to the lower one first."""
        window, parents = window_of(network), pairing.parents
        destinations, is_merged = np.full(len(parents), window.ranks.rank), parents >= 0
        directory = Directory(window.ranks, pairing.size, parents[is_merged])
        destinations[is_merged] = directory.owners(parents[is_merged])
        united = moved(network, destinations)
        return super().merge(united, pairing._replace(parents=window.pull(parents, united.columns.numbers)))

    def join(self, level: Level, coarse: Network) -> tuple[Level, Network]:
        coarse = on_fewer_ranks(coarse)
        assert level.parents is not None
        crossings = _crossings(level, level.parents, window_of(coarse))
        return replace(level, crossings=crossings), coarse
