"""Coarsening of a network that ranks share. The levels are those of one process, and so are the iterations."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Indices
from .._network.network import Network
from .._ranks.moving import decided_in_one_place, moved, on_fewer_ranks
from .._ranks.window import Directory, Window, by_rank, window_of
from .coarsening import Coarsening
from .levels import Crossing, Level, Shares
from .pairing import Pairing


def _crossings(network: Network, colours: Indices, shares: Sequence[Shares], coarser: Window) -> list[Crossing]:
    """The transfers between levels go through faces. Send each to the ranks that own its two ends."""
    window = window_of(network)
    ranks = window.ranks
    found: list[Crossing] = []
    later, earlier = network.sides_by(window.extend(colours))
    later_owners, is_open = window.owners(window.numbers)[later], network.horizontal.depth_sum > 0
    for part in shares:
        places = part.places(earlier, len(window.numbers))
        face = np.flatnonzero((places >= 0) & is_open)
        one, other = later_owners[face], coarser.owners(part.coarse)[places[face]]
        faces, owners = np.append(face, face[one != other]), np.append(one, other[one != other])
        faces, parcels = faces[owners != ranks.rank], {}
        for rank, at in by_rank(owners[owners != ranks.rank]):
            face, used = faces[at], places[faces[at]]
            weights = None if part.weights is None else part.weights[used]
            parcels[rank] = Crossing(
                window.numbers[later[face]], part.coarse[used], network.horizontal.take(face), weights
            )
        found += ranks.deliver(parcels).values()
    return found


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
        crossings = _crossings(level.network, level.colours, level.shares, window_of(coarse))
        return replace(level, crossings=crossings), coarse
