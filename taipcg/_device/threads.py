"""Keeping Taichi's CPU threads on separate cores.

Linux tends to wake the whole pool on one core and to spread it only milliseconds later, which halves the speed of
short kernels on two cores. On other systems nothing is done.
"""

import contextlib
import itertools
import os
import threading


def allowed_cores() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else list(range(os.cpu_count() or 1))


def native_threads() -> set[int]:
    """This process's threads that Python did not start."""
    try:
        every = {int(name) for name in os.listdir("/proc/self/task")}
    except OSError:
        return set()
    return every - {thread.native_id for thread in threading.enumerate()}


def spread(threads: set[int], cores: list[int]) -> None:
    """Pin threads to cores in turn. A pool's threads are started one after another, so each gets its own."""
    for thread, core in zip(sorted(threads), itertools.cycle(cores)):
        with contextlib.suppress(OSError):
            os.sched_setaffinity(thread, {core})
