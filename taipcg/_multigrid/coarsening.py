"""The levels of the column cycle: whole columns are merged, which keeps a network in product form."""

from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Indices
from .._network.network import Network
from .._network.tridiagonal import solve_columns
from . import colouring
from .levels import Level
from .merging import merged
from .pairing import Pairing, pair_regularly, parents_by_strength

# Pairs this good mean that their axis is coupled more than twice as strongly as the other, which then has to wait.
_ONE_DIRECTION = 1.55
_SAMPLED_COLUMNS = 1024


def _needs_coarser(network: Network) -> bool:
    """Whether some cell's value depends more on other columns than on the mass terms of its own."""
    columns = network.columns
    if columns.any((network.totals(network.horizontal.depth_sum) > network.mass.depth_sum).any()):
        return True
    # A column's mass may lie in a few levels, such as the top one, and fail to reach the others.
    sideways = network.horizontal.mapped(network.incidence())
    numbers = np.random.default_rng(0).choice(columns.total, min(columns.total, _SAMPLED_COLUMNS), replace=False)
    sample = columns.index(numbers[columns.owns(numbers)])
    vertical, pull, mass = (part.take(sample).dense() for part in (network.vertical, sideways, network.mass))
    return columns.any((pull > mass).any() and solve_columns(vertical, pull + mass, pull).max() > 0.5)


class Coarsening:
    """The steps from one level to the next."""

    def levels(self, network: Network, colours: Indices) -> Iterator[Level]:
        """Finest first."""
        is_finest = True
        while _needs_coarser(network):
            parents, coarse = self._aggregate(network, is_finest)
            level, network = self.join(Level(network, colours, parents), coarse)
            yield level
            colours, is_finest = self.colour(network), False
        yield Level(network, colours)

    def colour(self, network: Network) -> Indices:
        colours = colouring.by_lattice(network)
        return self.decide(network, colouring.without_clashes) if colours is None else colours

    def _pair_by_strength(self, network: Network) -> Pairing:
        parents = self.decide(network, parents_by_strength)
        return Pairing(parents, network.columns.combine(int(parents.max(initial=-1)), max) + 1)

    def _aggregate(self, network: Network, is_finest: bool) -> tuple[Indices, Network]:
        """Merge columns in pairs, and perhaps merge the pairs again.

        Irregular fours can double the iterations, so they are made only from the finest level, to save memory.
        """
        first = pair_regularly(network) or self._pair_by_strength(network)
        parents, coarse = first.parents.copy(), self.merge(network, first)
        has_faces = coarse.columns.any(coarse.horizontal.depth_sum.any())
        if has_faces and not (first.lattice and first.badness < _ONE_DIRECTION):
            second = pair_regularly(coarse) or (self._pair_by_strength(coarse) if is_finest else None)
            if second:
                parents[parents >= 0] = coarse.columns.pull(second.parents, parents[parents >= 0])
                coarse = self.merge(coarse, second)
        return parents, coarse

    def decide(self, network: Network, rule: Callable[[Network], Indices]) -> Indices:
        """A value per column, by a rule that looks at the whole network."""
        return rule(network)

    def merge(self, network: Network, pairing: Pairing) -> Network:
        return merged(network, pairing)

    def join(self, level: Level, coarse: Network) -> tuple[Level, Network]:
        """A finished level, and the network of the next."""
        return level, coarse
