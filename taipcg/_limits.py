"""Refusal of problems that cannot fit, before anything large is allocated."""

from pathlib import Path

import psutil

MOST_ELEMENTS = 2**30
STORED_BYTES_PER_CELL = 250  # more than in product form, at the peak of set-up
_NEGLIGIBLE = 2**24  # bytes; asking the system would take longer than a small solve


class TooLargeError(ValueError, MemoryError):
    """A grid is past the index limit or the memory at hand."""


def available_memory() -> int:
    """Bytes that this process can still take: the least that the machine and its container allow."""
    available = psutil.virtual_memory().available
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            available = min(available, int(Path(path).read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):  # no such container, or "max"
            continue
    return int(available)


def require_indexable(what: str, elements: int) -> None:
    if elements > MOST_ELEMENTS:
        raise TooLargeError(
            f"{what} needs an array of {elements:,} elements, past the index limit of 2**30; use a smaller grid"
        )


def require_memory(what: str, needed: float) -> None:
    if needed < _NEGLIGIBLE:
        return
    available = available_memory()
    if needed > available:
        raise TooLargeError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, but {available / 1e9:,.1f} GB are available"
        )
