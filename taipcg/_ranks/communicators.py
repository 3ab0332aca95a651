"""From the program's use of mpi4py to ranks, without importing it for a program that has no use for it."""

import sys
from typing import Any

from .ranks import Ranks


def is_one_of_several() -> bool:
    """Whether the program has started MPI, on more than one rank."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1


def ranks_of(comm: Any) -> Ranks:
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not isinstance(comm, mpi.Intracomm):
        raise TypeError(f"comm needs an mpi4py communicator such as MPI.COMM_WORLD, got {type(comm).__name__}")
    from .mpi import MpiRanks  # needs the optional mpi4py

    return MpiRanks.of(comm)
