"""Building and running the hypre driver."""

import functools
import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
from harness import Missing, Run

RANKS = 2


def _system_tool(name):
    """Of the MPI that hypre was built with, and not the MPICH that pip put beside Python."""
    folders = [folder for folder in os.get_exec_path() if folder != sysconfig.get_path("scripts")]
    return shutil.which(name, path=os.pathsep.join(folders))


@functools.cache
def _build(folder):
    if not (_system_tool("mpicc") and _system_tool("mpirun")):
        raise Missing("needs MPI (Debian: openmpi-bin, libopenmpi-dev)")
    driver, source = folder / "hypre_driver", Path(__file__).with_name("hypre_driver.c")
    command = [_system_tool("mpicc"), "-O2", "-I/usr/include/hypre", source, "-o", driver, "-lHYPRE", "-lm"]
    if subprocess.run(command, capture_output=True).returncode:
        raise Missing("needs hypre's headers and library (Debian: libhypre-dev)")
    return driver


def _stencil_records(matrix, b, shape):
    records = np.zeros((len(b), 8))
    records[:, 0], records[:, 7] = matrix.diagonal(), b
    for axis in range(3):
        step = int(np.prod(shape[3 - axis :]))
        records[step:, 1 + 2 * axis] = records[:-step, 2 + 2 * axis] = matrix.diagonal(step)
    return records


def _row_records(matrix, b, longest):
    records, entries = np.zeros((len(b), 1 + 2 * longest)), matrix.tocoo()
    place = 1 + 2 * (np.arange(matrix.nnz) - matrix.indptr[entries.row])
    records[:, 0], records[entries.row, place], records[entries.row, place + 1] = b, entries.col, entries.data
    return records


def run(method, settings, matrix, b, shape, rtol, repeats, folder):
    """The unknowns are numbered as a C array of `shape`, whose slowest axis the ranks split."""
    driver, system, solution = _build(folder), folder / "system.bin", folder / "solution.bin"
    if method == "boomeramg":
        shape = len(b), 1, np.diff(matrix.indptr).max()
    (_row_records(matrix, b, shape[2]) if method == "boomeramg" else _stencil_records(matrix, b, shape)).tofile(system)
    solution.unlink(missing_ok=True)
    arguments = [system, solution, method, *shape[::-1], rtol, repeats, *settings.split()]
    # Open MPI's defaults for containers: it may run as root, and talks through shared memory alone.
    permits = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1", "OMPI_MCA_btl": "self,vader"}
    command = map(str, [_system_tool("mpirun"), "-n", RANKS, driver, *arguments])
    *lines, peak = subprocess.check_output(list(command), env=permits | os.environ, text=True).splitlines()
    setups, solves, iterations = np.loadtxt(lines, ndmin=2).T
    return Run(np.fromfile(solution), setups.tolist(), solves.tolist(), int(iterations[-1]), float(peak))
