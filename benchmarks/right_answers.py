"""Whether "converged" means that u is right: random aquifers at default tolerances, against a refined direct solve.

A wrong answer is off by more than 1e-4 of u's range. In float32 it also has to be off by more than 256 roundings of
u's largest value, since a datum can put 1e-4 of the range beyond what float32 holds. Under mpiexec, pass --mpi.
"""

import argparse
import warnings
from pathlib import Path

import aquifers
import numpy as np
from harness import RESULTS, save

import taipcg

VARIANTS = {"default": {}, "float32": {"dtype": "float32"}, "line": {"preconditioner": "line"}, "singular": {}}


def trial(seed, variant, comm=None):
    """How one solve ends, with errors as shares of the range."""
    aquifer = aquifers.draw(seed, is_sealed=variant == "singular")
    solver = taipcg.Solver(aquifer.operator(), comm=comm, **VARIANTS[variant])
    guess = None if aquifer.guess is None else aquifer.guess[solver.local]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the source does not sum to zero")
        result = solver.solve(aquifer.b[solver.local], guess, check=False)
    u, spread = solver.gather(result.u), np.ptp(aquifer.heads)
    if u is None:
        return None
    error = np.abs(u - aquifer.heads).max()
    held = 256 * np.finfo(u.dtype).eps * np.abs(u).max() if u.dtype == np.float32 else 0
    return {
        "seed": seed,
        "converged": result.converged,
        "iterations": result.iterations,
        "error": float(error / spread),
        "estimate": float(result.error / spread),
        "wrong": bool(result.converged and error > max(1e-4 * spread, held)),
    }


def summary(trials):
    ended = [one for one in trials if one["converged"]]
    ratios = np.array([one["error"] / one["estimate"] for one in ended])
    return {
        "solves": len(trials),
        "wrong": [one["seed"] for one in trials if one["wrong"]],
        "raised": [one["seed"] for one in trials if not one["converged"]],
        "largest error": max(one["error"] for one in ended),
        "within ten times the estimate": float(np.mean(ratios <= 10)),
        "error over estimate, at 1%, 50% and 99%": np.quantile(ratios, [0.01, 0.5, 0.99]).round(3).tolist(),
        "median iterations": float(np.median([one["iterations"] for one in trials])),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000, help="of the default; the others get a tenth")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--mpi", action="store_true")
    parser.add_argument("--output", type=Path, default=RESULTS)
    options, results, comm = parser.parse_args(), {}, None
    if options.mpi:
        from mpi4py.MPI import COMM_WORLD as comm
    for variant in options.variants:
        count = options.count if variant == "default" else options.count // 10
        trials = [trial(seed, variant, comm) for seed in range(count)]
        if trials[0] is not None:
            results[variant] = summary(trials)
            print(variant, results[variant], flush=True)
    if results:
        save("right_answers", results, options.output)


if __name__ == "__main__":
    main()
