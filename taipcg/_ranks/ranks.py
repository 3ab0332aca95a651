"""The processes that share a problem. This class is a process on its own, and `mpi.py` has the one for many.

Every method is collective: all ranks call it, in the same order, inside `together`.
"""

import contextlib
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .placement import Seat

Buffers = Sequence[tuple[int, np.ndarray]]  # each with the rank that it goes to or comes from


class Ranks:
    rank, size = 0, 1
    seat: Seat | None = None

    @property
    def on_node(self) -> int:
        """How many ranks share this one's memory."""
        return self.seat.neighbours if self.seat else 1

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """A block that every rank leaves in the same way: if one raises, all do."""
        yield

    def next_number(self) -> int:
        """A label for something that the ranks make together, by which they can tell it from the others."""
        return 0

    def swap(self, outgoing: Buffers, incoming: Buffers) -> None:
        """Send and fill buffers of known sizes. Only the ranks that are named take part."""

    def deliver(self, parcels: dict[int, Any]) -> dict[int, Any]:
        """Send an object to each of some ranks. Returns what came, in the order of the senders."""
        return parcels

    def sum(self, *values: Any) -> list[float]:
        return list(map(float, values))

    def wait(self) -> None:
        """Return once every rank has come this far without an error."""
        self.sum()

    def any(self, flag: object) -> bool:
        return self.sum(bool(flag))[0] > 0

    def ask_first(self, value: Any, answer: Callable[[list[Any]], Sequence[Any]]) -> Any:
        """Rank 0 turns the list of all ranks' values into a list of answers, and each rank gets its own."""
        values = list(self.deliver({0: value}).values())
        return self.deliver(dict(enumerate(answer(values))) if self.rank == 0 else {})[0]

    def combine(self, value: Any, function: Callable[[list[Any]], Any]) -> Any:
        """`function` of the list of all ranks' values."""
        return self.ask_first(value, lambda values: [function(values)] * self.size)

    def require_same(self, **values: object) -> None:
        """Ranks that disagree would take different steps, and wait for each other for ever."""
        if self.size == 1:
            return
        texts = {name: repr(value) for name, value in values.items()}
        halves = divmod(zlib.crc32(repr(texts).encode()), 2**16)
        sums = [round(total) for total in self.sum(*halves, *(half**2 for half in halves))]
        if all(total**2 == self.size * squares for total, squares in zip(sums[:2], sums[2:], strict=True)):
            return
        every = self.combine(texts, list)
        for rank, other in enumerate(every):
            for name, text in every[0].items():
                if other.get(name) != text:
                    raise ValueError(
                        f"{name} is {text} on rank 0 but {other.get(name)} on rank {rank}; "
                        "it needs to be the same on all ranks"
                    )


ALONE = Ranks()
