"""Every rank runs these tests, in step: `mpiexec -n 7 python -m mpi4py -m pytest -x tests/ranks/on_ranks`.

The first failure ends its rank, and `-m mpi4py` then ends the others.
"""

import os
import shutil
import tempfile
import time
from pathlib import Path

import pytest
from mpi4py import MPI
from vulkan import start_fewer_groups

from taipcg._ranks import moving

WORLD = MPI.COMM_WORLD


def pytest_generate_tests(metafunc):
    """A test runs on the sizes that it is marked with, or on three ranks. A job of one rank runs all of them."""
    if "comm" in metafunc.fixturenames:
        mark = metafunc.definition.get_closest_marker("ranks")
        sizes = [size for size in (mark.args if mark else [3]) if size <= WORLD.size] if WORLD.size > 1 else [1]
        metafunc.parametrize("comm", sizes, indirect=True)


@pytest.fixture(autouse=True)
def in_step():
    """A rank that has no part in a test sleeps, where MPI would spin."""
    yield
    meeting = WORLD.Ibarrier()
    while not meeting.Test():
        time.sleep(0.02)


@pytest.fixture
def comm(request, in_step, monkeypatch):
    monkeypatch.setattr(moving, "FEWEST_CELLS", 40)  # so that small problems have distributed levels, and gathered ones
    comm = WORLD.Split(WORLD.rank < request.param)
    if WORLD.rank >= request.param:
        comm.Free()
        pytest.skip("this rank is not needed")
    yield comm
    comm.Free()


@pytest.fixture
def folder(comm):
    """One that all ranks share."""
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.Barrier()
    if comm.rank == 0:
        shutil.rmtree(path)


@pytest.fixture(scope="session")
def back_end():
    arch = os.environ.get("TAIPCG_RANKS_ARCH", "cpu")
    if arch == "vulkan":
        start_fewer_groups()
    return arch
