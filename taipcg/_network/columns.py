"""The columns of a network, and questions about all of them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Indices, find


class Columns:
    """Each column has a *number* in the whole network, and an *index* here.

    The own columns come first, in rising order. Any further ones are *ghosts*: neighbours that someone else holds.
    This class answers for a network that is whole. `Window` asks the other holders.
    """

    is_shared = False

    def __init__(self, total: int, numbers: Indices | None = None, owned: int | None = None):
        self.total, self.owned = total, total if owned is None else owned
        if numbers is not None:
            self.numbers = numbers

    @cached_property
    def numbers(self) -> Indices:
        return np.arange(self.total)

    @property
    def own(self) -> Indices:
        return self.numbers[: self.owned]

    @property
    def ghosts(self) -> int:
        return 0 if self.owned == self.total else len(self.numbers) - self.owned

    def index(self, numbers: Indices) -> Indices:
        """The index of each number, or −1 if it is not here."""
        return numbers if self.owned == self.total else find(self.numbers, numbers)

    def owns(self, numbers: Indices) -> np.ndarray:
        index = self.index(numbers)
        return (index >= 0) & (index < self.owned)

    def another(self, total: int, own: Indices, neighbours: Indices) -> Columns:
        """The columns of another network, such as a coarser one, with the same holders."""
        return Columns(total)

    def grouped(self, labels: np.ndarray, count: int) -> tuple[Columns, np.ndarray]:
        """New columns, such as coarser ones, given labels below `count` in each own one. A negative label is none.

        Also returns the labels of the ghosts too, as indices of the new columns.
        """
        return Columns(count), labels

    def widened(self, numbers: Indices) -> Columns:
        """With ghosts for any of `numbers` that are not here."""
        return self

    def extend(self, values: np.ndarray) -> np.ndarray:
        """Values for the own columns, followed by those of the ghosts."""
        return values

    def pull(self, values: np.ndarray, numbers: Indices) -> np.ndarray:
        """Given values for the own columns, those of any columns."""
        return values[numbers]

    def sum(self, *values: Any) -> list[float]:
        """Given sums over the own columns, those over all."""
        return list(map(float, values))

    def any(self, flag: object) -> bool:
        return self.sum(bool(flag))[0] > 0

    def combine(self, value: Any, function: Callable[[list[Any]], Any]) -> Any:
        """`function` of the list of every holder's value."""
        return function([value])
