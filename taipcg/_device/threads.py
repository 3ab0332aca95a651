"""What starting Taichi does to the process's threads, put right."""

import contextlib
import ctypes
import itertools
import os
import threading
from collections.abc import Iterator

from .backend import LIBC


@contextlib.contextmanager
def keeping_subnormals() -> Iterator[None]:
    """`ti.init` makes its caller's thread flush tiny results to zero, which would change the host's arithmetic."""
    saved = ctypes.create_string_buffer(256)  # more than any system's fenv_t
    LIBC.fegetenv(saved)
    try:
        yield
    finally:
        LIBC.fesetenv(saved)


def native_threads() -> set[int]:
    """This process's threads that Python did not start."""
    try:
        every = {int(name) for name in os.listdir("/proc/self/task")}
    except OSError:
        return set()
    return every - {thread.native_id for thread in threading.enumerate()}


def spread(threads: set[int], cores: list[int]) -> None:
    """Pin threads to cores in turn. A pool's threads are started one after another, so each gets its own.

    Linux tends to wake the whole pool on one core and to spread it only milliseconds later, which halves the speed of
    short kernels on two cores. On other systems there are no threads to pin.
    """
    for thread, core in zip(sorted(threads), itertools.cycle(cores)):
        with contextlib.suppress(OSError):
            os.sched_setaffinity(thread, {core})
