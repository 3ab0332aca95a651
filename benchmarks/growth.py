"""Multigrid's iterations, time and memory as the paper's problem grows, and as SPE10 is mirrored to ten copies."""

import argparse
from pathlib import Path

import numpy as np
from harness import RESULTS, Missing, in_new_process, noise, peak_bytes, reservoir, save, spe10_rock, timed

import taipcg


def measure(problem, size):
    if problem == "nwp":
        f = noise((128, size, size))
        make_operator = lambda: taipcg.problems.nwp(size)  # noqa: E731
    else:
        copies = (0, 0), (0, 220 * (size[0] - 1)), (0, 60 * (size[1] - 1))
        rock = {name: np.pad(k, copies, "symmetric") for name, k in spe10_rock().items()}
        f, make_operator = np.zeros(rock["kh"].shape), lambda: reservoir(**rock)
    setups, solves = [], []
    for _ in range(4 if f.size < 2e7 else 2):  # the first pass compiles
        solver = result = None
        solver, setup = timed(lambda: taipcg.Solver(make_operator()))
        result = solver.solve(f, rtol=1e-8)
        setups.append(setup)
        solves.append(result.seconds)
    return {
        "problem": problem,
        "shape": f.shape,
        "iterations": [int(np.argmax(result.history <= 1e-5)), result.iterations],
        "residual": result.residual,
        "setup_ns_per_cell": np.median(setups[1:]) / f.size * 1e9,
        "solve_ns_per_cell": np.median(solves[1:]) / f.size * 1e9,
        "device_fields": solver.nbytes / f.nbytes,
        "peak_fields": peak_bytes() / f.nbytes,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--sizes", type=int, nargs="*", default=[32, 64, 128, 256, 512, 1024], help="of the paper's problem"
    )
    parser.add_argument("--no-spe10", action="store_true")
    parser.add_argument("--output", type=Path, default=RESULTS)
    options, rows = parser.parse_args(), []
    reservoirs = [] if options.no_spe10 else [("spe10", copies) for copies in ((1, 1), (1, 3), (2, 5))]
    print(f"{'':24}iterations to 1e-5, 1e-8; ns per cell: set-up, solve; fields: device, peak")
    for problem, size in [("nwp", size) for size in options.sizes] + reservoirs:
        try:
            rows.append(row := in_new_process(measure, problem, size))
        except (Missing, MemoryError) as reason:
            print(problem, size, "is skipped:", reason)
            continue
        print(
            f"{problem:6}{row['shape']!s:18}{row['iterations'][0]:18}{row['iterations'][1]:6}{row['setup_ns_per_cell']:21.0f}"
            f"{row['solve_ns_per_cell']:7.0f}{row['device_fields']:16.1f}{row['peak_fields']:6.1f}",
            flush=True,
        )
    save("growth", rows, options.output)


if __name__ == "__main__":
    main()
