"""MPI ranks beside one process: speed and peak memory on the paper's problem, and a model of weak scaling.

It starts itself again under the `mpiexec` that pip installed.
"""

import argparse
import collections
import json
import math
import os
import shutil
import subprocess
import sys
import sysconfig
import time
from pathlib import Path
from unittest import mock

import numpy as np
from harness import RESULTS, peak_bytes, save, timed

import taipcg

LEVELS = 128
# Assumed, not measured: what the network and its library take for a message, and the bandwidth of one rank.
LATENCY, BANDWIDTH = 20e-6, 1e9


def launch(ranks, *arguments):
    """This script's report, from several ranks, or with none from a process that never imports MPI."""
    launcher = [shutil.which("mpiexec", path=sysconfig.get_path("scripts")), "-n", ranks] if ranks else []
    command = [*launcher, sys.executable, *["-m", "mpi4py"] * bool(ranks), __file__, "--as-rank", *arguments]
    return json.loads(subprocess.check_output(list(map(str, command)), timeout=1800))


def bare_interpreter():
    script = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return 1024.0 * int(subprocess.check_output([sys.executable, "-c", script])) if sys.platform == "linux" else np.nan


def make(size, levels, comm):
    operator = taipcg.problems.nwp(size, levels)
    solver, seconds = timed(taipcg.Solver, operator, comm=comm)
    shape = np.broadcast_to(0, operator.grid.shape)[solver.local].shape
    return solver, np.random.default_rng(comm.rank if comm else 0).standard_normal(shape), seconds


def traffic(solver, f):
    """In one iteration: this rank's exchanges, messages and sums, and its seconds in exchanges and in all."""
    from taipcg._device.halo import Halo

    ranks, counts, stamps = solver._ranks, collections.Counter(), []
    swap, add, fill = ranks.swap, ranks.sum, Halo.fill

    def counted_swap(outgoing, incoming):
        counts.update(exchanges=1, messages=len(outgoing), bytes=sum(buffer.nbytes for _, buffer in outgoing))
        swap(outgoing, incoming)

    def counted_sum(*values):
        counts.update(sums=1)
        return add(*values)

    def stamp(*_):
        stamps.append({**counts, "seconds": time.perf_counter()})

    with (
        mock.patch.multiple(ranks, swap=counted_swap, sum=counted_sum),
        mock.patch.object(Halo, "fill", lambda *arguments: counts.update(exchanging=timed(fill, *arguments)[1])),
    ):
        solver.solve(f, maxiter=4, check=False, callback=stamp)
    keys = "exchanges", "messages", "bytes", "sums", "exchanging", "seconds"
    return {key: np.median(np.diff([stamp.get(key, 0) for stamp in stamps])) for key in keys}


def as_rank(size, levels, solves):
    comm = sys.modules["mpi4py.MPI"].COMM_WORLD if "mpi4py.MPI" in sys.modules else None
    # A tiny problem loads the libraries and the kernels, whose memory does not depend on the grid.
    solver, f, _ = make(32, 8, comm)
    solver.solve(f, rtol=1e-5)
    report = {"loaded": peak_bytes(), "solves": []}
    solver, f, report["setup"] = make(size, levels, comm)
    for _ in range(solves):
        result, seconds = timed(solver.solve, f, rtol=1e-5)
        report.update(solves=[*report["solves"], seconds], iterations=result.iterations, peak=peak_bytes())
        del result
    report["traffic"] = traffic(solver, f)
    reports = comm.gather(report) if comm else [report]
    if reports:
        print(json.dumps(reports))


def compare(size, counts, rounds):
    bare, rows = bare_interpreter(), {}
    # The first round fills the kernel caches.
    runs = [{ranks: launch(ranks, size, LEVELS, 5) for ranks in (0, *counts)} for _ in range(rounds + 1)]
    runs = runs[1:] or runs
    for ranks in (0, *counts):
        reports = [report for run in runs for report in run[ranks]]
        row = rows[ranks or 1] = {
            "setup": np.median([report["setup"] for report in reports]),
            "solve": np.median([report["solves"] for report in reports]),
            "traffic": {
                key: np.median([report["traffic"][key] for report in reports]) for key in reports[0]["traffic"]
            },
            "iterations": reports[0]["iterations"],
            "above bare": max(report["peak"] - bare for report in reports),
            "above loaded": max(report["peak"] - report["loaded"] for report in reports),
        }
        shares = [(ranks or 1) * row[key] / rows[1][key] for key in ("above bare", "above loaded")]
        print(
            f"{ranks or 'no'} ranks: set-up {row['setup']:.2f} s, solve {row['solve']:.3f} s "
            f"({rows[1]['solve'] / row['solve']:.0%} of the speed), {row['iterations']} iterations; peak "
            f"{row['above bare'] / 1e6:.0f} MB above a bare interpreter ({shares[0]:.2f} / ranks), "
            f"{row['above loaded'] / 1e6:.0f} MB above the loaded libraries ({shares[1]:.2f} / ranks)"
        )
    return rows


def model(size, side, two_ranks):
    """A model of weak scaling, from the counts of the busiest of side × side ranks with size × size columns each."""
    reports = launch(side**2, side * size, LEVELS, 1)
    counted = {
        key: max(report["traffic"][key] for report in reports) for key in ("exchanges", "messages", "bytes", "sums")
    }
    per_cell = (two_ranks["seconds"] - two_ranks["exchanging"]) / (size**2 * LEVELS / 2)
    per_exchange = two_ranks["exchanging"] / two_ranks["exchanges"]
    print(f"Counted on {side**2} ranks, per iteration: {counted}, in {reports[0]['iterations']} iterations")
    print(f"Timed on 2 ranks: {per_cell * 1e9:.1f} ns per cell, {per_exchange * 1e3:.2f} ms per exchange")
    rows = []
    for wider, faster in ((1, 1), (4, 1), (4, 100)):
        cells = (wider * size) ** 2 * LEVELS
        for ranks in (side**2, math.ceil(1e10 / cells)):
            work = cells * per_cell / faster
            trips = counted["messages"] + counted["sums"] * 2 * math.log2(ranks)
            talk = counted["exchanges"] * per_exchange + trips * LATENCY + wider * counted["bytes"] / BANDWIDTH
            rows.append({"columns": wider * size, "faster": faster, "ranks": ranks, "work": work, "talk": talk})
            print(
                f"MODEL: {wider * size}² columns on each of {ranks} ranks ({ranks * cells:.1e} cells), {faster}× this "
                f"core: {work * 1e3:.1f} ms + {talk * 1e3:.1f} ms an iteration, efficiency {work / (work + talk):.0%}"
            )
    return {"counted": counted, "rows": rows}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=256)
    parser.add_argument("--also", type=int, nargs="*", default=[4], help="numbers of ranks besides 2")
    parser.add_argument("--side", type=int, default=4, help="messages are counted on side × side ranks")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--output", type=Path, default=RESULTS)
    parser.add_argument("--as-rank", type=int, nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.as_rank:
        if "PMI_SIZE" in os.environ:
            import mpi4py.MPI  # noqa: F401
        as_rank(*options.as_rank)
    else:
        rows = compare(options.size, [2, *options.also], options.rounds)
        save(
            "ranks", {"measured": rows, "model": model(options.size, options.side, rows[2]["traffic"])}, options.output
        )


if __name__ == "__main__":
    main()
