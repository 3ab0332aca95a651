"""The columns of a network that one rank sees: its own, and ghosts of other ranks' columns."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arrays import NO_INDICES, Indices
from .._network.columns import Columns
from .._network.network import Network
from .ranks import Ranks


def by_rank(ranks: Indices) -> Iterator[tuple[int, Indices]]:
    """Each rank that is listed, and where it is listed, in order."""
    order = np.argsort(ranks, kind="stable")
    listed, starts = np.unique(ranks[order], return_index=True)
    return zip(listed.tolist(), np.split(order, starts)[1:], strict=True)


class Directory:
    """Who holds each column. A rank keeps only a stretch of the list. Of several claims, the lowest rank's wins."""

    def __init__(self, ranks: Ranks, total: int, claims: Indices):
        self._ranks, self._stretch = ranks, max(1, -(-total // ranks.size))
        self._owners = np.full(self._stretch, -1, np.int32)
        for rank, numbers in reversed(self._send(claims)[0].items()):
            self._owners[numbers] = rank

    def _send(self, numbers: Indices) -> tuple[dict[int, Indices], dict[int, Indices]]:
        keepers, places = np.divmod(numbers, self._stretch)
        asked = dict(by_rank(keepers))
        return self._ranks.deliver({rank: places[at] for rank, at in asked.items()}), asked

    def owners(self, numbers: Indices) -> Indices:
        owners = np.zeros(len(numbers), np.intp)
        questions, asked = self._send(numbers)
        for rank, answer in self._ranks.deliver({rank: self._owners[at] for rank, at in questions.items()}).items():
            owners[asked[rank]] = answer
        return owners


class Route(NamedTuple):
    """How a list of columns gets its values from their owners."""

    sent: dict[int, Indices]  # to each rank, these own columns
    received: dict[int, Indices]  # from each rank, these places in the list


class Window(Columns):
    """Every method that involves other ranks is collective."""

    is_shared = True

    def __init__(self, ranks: Ranks, total: int, own: Indices, neighbours: Indices = NO_INDICES):
        """`own` is in rising order. Those of the `neighbours` that are not own become ghosts."""
        super().__init__(total, own, len(own))
        self.ranks = ranks
        self._directory = Directory(ranks, total, own)
        self.numbers, self.route = self._with_ghosts(neighbours)

    def _with_ghosts(self, neighbours: Indices) -> tuple[Indices, Route]:
        numbers = np.append(self.numbers, np.unique(neighbours[self.index(neighbours) < 0]))
        return numbers, self._route_to(numbers[self.owned :])

    def another(self, total: int, own: Indices, neighbours: Indices) -> Window:
        return Window(self.ranks, total, own, neighbours)

    def grouped(self, labels: np.ndarray, count: int) -> tuple[Window, np.ndarray]:
        counts = self.ranks.combine(count, list)
        start = sum(counts[: self.ranks.rank])
        shape = self.ghosts, *labels.shape[1:]
        own = np.where(labels < 0, -1, labels.astype(np.intp) + start)
        seen = self._follow(self.route, own, np.empty(shape, np.intp))
        window = Window(self.ranks, sum(counts), np.arange(start, start + count), seen[seen >= 0])
        ghosts = np.where(seen < 0, -1, count + np.searchsorted(window.numbers[count:], seen))
        return window, np.concatenate([labels, ghosts.astype(labels.dtype)])

    def widened(self, numbers: Indices) -> Window:
        wider = copy.copy(self)
        wider.numbers, wider.route = self._with_ghosts(numbers)
        return wider

    def sum(self, *values: Any) -> list[float]:
        return self.ranks.sum(*values)

    def combine(self, value: Any, function: Callable[[list[Any]], Any]) -> Any:
        return self.ranks.combine(value, function)

    def owners(self, numbers: Indices) -> Indices:
        owners, is_foreign = np.full(len(numbers), self.ranks.rank), ~self.owns(numbers)
        owners[is_foreign] = self._directory.owners(numbers[is_foreign])
        return owners

    def _route_to(self, numbers: Indices) -> Route:
        received = dict(by_rank(self.owners(numbers)))
        requests = self.ranks.deliver({rank: numbers[at] for rank, at in received.items()})
        return Route({rank: np.searchsorted(self.own, wanted) for rank, wanted in requests.items()}, received)

    def _follow(self, route: Route, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        for rank, part in self.ranks.deliver({rank: values[own] for rank, own in route.sent.items()}).items():
            rows[route.received[rank]] = part
        return rows

    def extend(self, values: np.ndarray) -> np.ndarray:
        rows = self._follow(self.route, values, np.empty((self.ghosts, *values.shape[1:]), values.dtype))
        return np.concatenate([values, rows]) if self.ghosts else values

    def pull(self, values: np.ndarray, numbers: Indices) -> np.ndarray:
        return self._follow(self._route_to(numbers), values, np.empty((len(numbers), *values.shape[1:]), values.dtype))

    def ask_owners(self, numbers: Indices, answer: Callable[[Indices], Any]) -> list[tuple[Indices, Any]]:
        """The owners of some columns each answer for theirs. Returns the places in `numbers`, and those answers."""
        sent, received = self._route_to(numbers)
        answers = self.ranks.deliver({rank: answer(own) for rank, own in sent.items()})
        return [(received[rank], found) for rank, found in answers.items()]


def window_of(network: Network) -> Window:
    assert isinstance(network.columns, Window)
    return network.columns
