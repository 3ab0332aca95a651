"""Whether a command is one rank of several, and which ranks share its work."""

import argparse
import contextlib
import os
import sys
import time
from pathlib import Path
from typing import Any

import psutil

from .._ranks.placement import JOB_SIZES, NODE_SIZES, launched

_PATIENCE = 3.0  # seconds, for the other ranks on the node to become this program
_ALONE = "taipcg-alone"


def is_launched() -> bool:
    """Whether a launcher started this very process, among others. The child of a rank only inherits its variables."""
    if launched(JOB_SIZES) == 1:
        return False
    try:
        return not set(JOB_SIZES) & set(psutil.Process(os.getppid()).environ())
    except psutil.Error:  # a daemon of another user
        return True


def _will_join(process: psutil.Process, program: list[str]) -> bool:
    try:
        words = process.cmdline()
        return words[: len(program)] == program and "--no-mpi" not in words and process.name() != _ALONE
    except psutil.Error:
        return False


def _has_company(command: str) -> bool:
    """Whether all ranks on this node run this command. Starting MPI waits for ever for a rank that never does."""
    own, deadline = psutil.Process(), time.monotonic() + _PATIENCE
    words, launcher = own.cmdline(), own.parent()
    program = words[: words.index(command) + 1] if command in words else words
    while launcher and sum(_will_join(rank, program) for rank in launcher.children()) < launched(NODE_SIZES):
        if time.monotonic() > deadline:
            with contextlib.suppress(OSError):
                Path("/proc/self/comm").write_text(_ALONE)  # for a rank that a script starts later
            return False
        time.sleep(0.1)
    return True


def _warn(reason: str) -> None:
    print("taipcg: warning: this rank works alone, since", *reason.split(), file=sys.stderr)


def communicator(options: argparse.Namespace) -> Any:
    """Of the ranks that were given this same command in this same folder, or None for a process on its own."""
    if not (is_launched() if options.mpi is None else options.mpi):
        return None
    if not options.mpi and not _has_company(options.command):
        _warn("other ranks run another program; pass --mpi or --no-mpi to choose")
        return None
    try:
        from .._ranks.mpi import with_the_same  # needs the optional mpi4py
    except (ImportError, RuntimeError) as error:  # the second if mpi4py finds no MPI library
        message = f"ranks need mpi4py and an MPI library to share a solve: pip install mpi4py mpich ({error})"
        if options.mpi:
            raise ImportError(message) from error
        _warn(message)
        return None
    return with_the_same((os.getcwd(), repr(options)))
