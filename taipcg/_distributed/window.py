"""The columns of a level that one rank sees: its own, and after them *ghosts*, which are other ranks' columns.

A column has a *number*, which all ranks agree on, and an *index* in the window. In one process the two are equal.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .ranks import ALONE, Ranks

Indices = NDArray[np.intp]
_NONE = np.zeros(0, np.intp)


def by_rank(ranks: Indices) -> Iterator[tuple[int, Indices]]:
    """Each rank that is listed, and where it is listed, in order."""
    order = np.argsort(ranks, kind="stable")
    listed, starts = np.unique(ranks[order], return_index=True)
    return zip(listed.tolist(), np.split(order, starts)[1:], strict=True)


def joined(parts: Any, like: np.ndarray = _NONE) -> np.ndarray:
    """Arrays end to end. There may be none, so `like` gives the type and the shape of a row."""
    return np.concatenate([like[:0], *parts])


class Directory:
    """Who holds each column. A rank keeps only a stretch of the list. Of several claims, the lowest rank's wins."""

    def __init__(self, ranks: Ranks, total: int, claims: Indices):
        self._ranks, self._stretch = ranks, max(1, -(-total // ranks.size))
        if ranks.size > 1:
            self._owners = np.full(self._stretch, -1, np.int32)
            for rank, numbers in reversed(self._send(claims)[0].items()):
                self._owners[numbers] = rank

    def _send(self, numbers: Indices) -> tuple[dict[int, Indices], dict[int, Indices]]:
        keepers, places = np.divmod(numbers, self._stretch)
        asked = dict(by_rank(keepers))
        return self._ranks.deliver({rank: places[at] for rank, at in asked.items()}), asked

    def owners(self, numbers: Indices) -> Indices:
        owners = np.zeros(len(numbers), np.intp)
        if self._ranks.size > 1:
            questions, asked = self._send(numbers)
            for rank, answer in self._ranks.deliver({rank: self._owners[at] for rank, at in questions.items()}).items():
                owners[asked[rank]] = answer
        return owners


class Route(NamedTuple):
    """How a list of columns gets its values from their owners."""

    sent: dict[int, Indices]  # to each rank, these own columns
    received: dict[int, Indices]  # from each rank, these places in the list


class Window:
    def __init__(self, ranks: Ranks, total: int, own: Indices, neighbours: Indices = _NONE):
        """`own` is in rising order. Those of the `neighbours` that are not own become ghosts."""
        self.ranks, self.total, self.numbers, self.owned = ranks, total, own, len(own)
        self._directory = Directory(ranks, total, own)
        self._add_ghosts(neighbours)

    @classmethod
    def whole(cls, total: int) -> Window:
        return cls(ALONE, total, np.arange(total))

    def _add_ghosts(self, numbers: Indices) -> None:
        self.route = Route({}, {})
        if self.ranks.size > 1:
            self.numbers = np.append(self.numbers, np.unique(numbers[self.index(numbers) < 0]))
            self.route = self._route_to(self.numbers[self.owned :])

    def widened(self, numbers: Indices) -> Window:
        """With more ghosts, after those that it has."""
        wider = copy.copy(self)
        wider._add_ghosts(numbers)
        return wider

    @property
    def own(self) -> Indices:
        return self.numbers[: self.owned]

    @property
    def ghosts(self) -> int:
        return len(self.numbers) - self.owned

    def index(self, numbers: Indices) -> Indices:
        """The index of each number, or −1 if it is not in the window."""
        return numbers if self.owned == self.total else find(self.numbers, numbers)

    def owns(self, numbers: Indices) -> np.ndarray:
        index = self.index(numbers)
        return (index >= 0) & (index < self.owned)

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
        """Values for the own columns, followed by those of the ghosts."""
        rows = self._follow(self.route, values, np.empty((self.ghosts, *values.shape[1:]), values.dtype))
        return np.concatenate([values, rows]) if self.ghosts else values

    def pull(self, values: np.ndarray, numbers: Indices) -> np.ndarray:
        """Given values for the own columns, those of any columns."""
        if self.ranks.size == 1:
            return values[numbers]
        return self._follow(self._route_to(numbers), values, np.empty((len(numbers), *values.shape[1:]), values.dtype))

    def ask_owners(self, numbers: Indices, answer: Callable[[Indices], Any]) -> list[tuple[Indices, Any]]:
        """The owners of some columns each answer for theirs. Returns the places in `numbers`, and those answers."""
        sent, received = self._route_to(numbers)
        answers = self.ranks.deliver({rank: answer(own) for rank, own in sent.items()})
        return [(received[rank], found) for rank, found in answers.items()]


def find(listed: Indices, numbers: Indices) -> Indices:
    """Where each number stands in a list, or −1."""
    if not len(listed):
        return np.full(np.shape(numbers), -1)
    order = np.argsort(listed, kind="stable")
    places = order[np.minimum(np.searchsorted(listed[order], numbers), len(listed) - 1)]
    return np.where(listed[places] == numbers, places, -1)
