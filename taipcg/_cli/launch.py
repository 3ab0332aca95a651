"""Whether a command is one rank of several, and which ranks share its work."""

import argparse
import os
import sys
from typing import Any

from .._distributed import placement


def communicator(options: argparse.Namespace) -> Any:
    """Of the ranks that were given this same command in this same folder, or None for a process on its own."""
    if not (placement.is_launched() if options.mpi is None else options.mpi):
        return None
    try:
        from .._distributed.mpi import with_the_same
    except (ImportError, RuntimeError) as error:  # the second if mpi4py finds no MPI library
        message = f"ranks need mpi4py and an MPI library to share a solve: pip install mpi4py mpich ({error})"
        if options.mpi:
            raise ImportError(message) from error
        print("taipcg: warning: this rank works alone, since", *message.split(), file=sys.stderr)
        return None
    return with_the_same((os.getcwd(), repr(options)))
