"""Building and running the hypre driver."""

import functools
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
from harness import Missing, Run

RANKS = 2


@functools.cache
def _build(folder):
    if not (shutil.which("mpicc") and shutil.which("mpirun")):
        raise Missing("needs MPI (Debian: openmpi-bin, libopenmpi-dev)")
    driver, source = folder / "hypre_driver", Path(__file__).with_name("hypre_driver.c")
    command = ["mpicc", "-O2", "-I/usr/include/hypre", source, "-o", driver, "-lHYPRE", "-lm"]
    if subprocess.run(command, capture_output=True).returncode:
        raise Missing("needs hypre's headers and library (Debian: libhypre-dev)")
    return driver


def _write_system(path, matrix, b, axes):
    """`axes` lists the grid's axes from hypre's slowest to its fastest."""
    records = np.zeros((*b.shape, 8))
    records[..., 0], records[..., 7] = matrix.diagonal().reshape(b.shape), b
    for position, axis in enumerate(axes[::-1]):
        step = int(np.prod(b.shape[axis + 1 :]))
        couplings, padding = matrix.diagonal(step), np.zeros(step)
        records[..., 1 + 2 * position] = np.append(padding, couplings).reshape(b.shape)
        records[..., 2 + 2 * position] = np.append(couplings, padding).reshape(b.shape)
    np.ascontiguousarray(records.transpose(*axes, 3)).tofile(path)


def run(method, order, settings, matrix, b, rtol, repeats, folder):
    """`order` names the axes from slowest to fastest, as in "yxz". The ranks split the slowest."""
    driver, axes = _build(folder), ["zyx".index(letter) for letter in order]
    system, solution = folder / f"system_{order}.bin", folder / "solution.bin"
    if not system.exists():
        _write_system(system, matrix, b, axes)
    solution.unlink(missing_ok=True)
    shape = [b.shape[axis] for axis in axes]
    arguments = [system, solution, method, *shape[::-1], rtol, repeats, *settings.split()]
    # Open MPI's defaults for containers: it may run as root, and talks through shared memory alone.
    permits = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1", "OMPI_MCA_btl": "self,vader"}
    command = map(str, ["mpirun", "-n", RANKS, driver, *arguments])
    *lines, peak = subprocess.check_output(list(command), env=permits | os.environ, text=True).splitlines()
    setups, solves, iterations = np.loadtxt(lines, ndmin=2).T
    u = np.fromfile(solution).reshape(shape).transpose(np.argsort(axes))
    return Run(u, setups.tolist(), solves.tolist(), int(iterations[-1]), float(peak))
