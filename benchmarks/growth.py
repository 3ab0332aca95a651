"""Multigrid's iterations, time and memory as problems grow: the paper's, made-up rock, and mirrored copies of SPE10."""

import argparse
import contextlib
import ctypes
from pathlib import Path

import geology
import numpy as np
import posed
import psutil
from harness import RESULTS, Missing, in_new_process, peak_bytes, save, timed

import taipcg


def _reset_peak():
    """On Linux. Returns the memory in use, after the allocator has given back what is free."""
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    return psutil.Process().memory_info().rss


def measure(problem, size):
    make_operator, f, *_ = posed.spe10(size) if problem == "spe10" else posed.pose(problem, size)
    setups, solves = [], []
    for _ in range(3 if f.size < 1e6 else 2):  # the first pass compiles
        solver = result = None
        before = _reset_peak()
        solver, setup = timed(lambda: taipcg.Solver(make_operator()))
        peak = peak_bytes() - before
        result = solver.solve(f, rtol=1e-8)
        setups.append(setup)
        solves.append(result.seconds)
    return {
        "problem": problem,
        "shape": f.shape,
        "iterations": [int(np.argmax(result.history <= 1e-5)), result.iterations],
        "residual": result.residual,
        "setup_ns_per_cell": min(setups[1:]) / f.size * 1e9,
        "solve_ns_per_cell": min(solves[1:]) / f.size * 1e9,
        "device_fields": solver.nbytes / f.nbytes,
        "peak_fields": peak / f.nbytes,
    }


def measure_all(cases):
    rows = []
    for problem, size in cases:
        try:
            rows.append(row := measure(problem, size))
        except (Missing, MemoryError) as reason:
            print(problem, size, "is skipped:", reason)
            continue
        print(
            f"{problem:12}{row['shape']!s:18}{row['iterations'][0]:12}{row['iterations'][1]:6}"
            f"{row['setup_ns_per_cell']:21.0f}{row['solve_ns_per_cell']:7.0f}"
            f"{row['device_fields']:16.1f}{row['peak_fields']:6.1f}",
            flush=True,
        )
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="*", default=[32, 128, 512], help="of the paper's problem")
    parser.add_argument("--rock-sizes", type=int, nargs="*", default=[96, 512])
    parser.add_argument("--no-spe10", action="store_true")
    parser.add_argument("--output", type=Path, default=RESULTS)
    options = parser.parse_args()
    cases = [("nwp", size) for size in options.sizes]
    cases += [(kind, size) for kind in geology.KINDS for size in options.rock_sizes]
    cases += [] if options.no_spe10 else [("spe10", (1, 1)), ("spe10", (2, 5))]
    print(f"{'':24}iterations to 1e-5, 1e-8; ns per cell: set-up, solve; fields: device, peak of set-up", flush=True)
    save("growth", in_new_process(measure_all, cases), options.output)


if __name__ == "__main__":
    main()
