"""taipcg beside hypre, PyAMG and SciPy: set-up, solve, peak memory, and each one's residual recomputed.

The peers' settings are the fastest that a search found for each problem; docs/performance.md lists what was tried.
"""

import argparse
import tempfile
from pathlib import Path

import hypre
import numpy as np
import scipy_peers
from harness import RESULTS, Missing, Run, in_new_process, noise, peak_bytes, reservoir, save, spe10_rock, timed
from matplotlib.figure import Figure

import taipcg

# hypre: method, axes from slowest to fastest, settings
PEERS = {
    "nwp": {
        "taipcg": ("taipcg", "auto"),
        "taipcg, line": ("taipcg", "line"),
        "hypre PFMG": ("hypre", "pfmg", "yzx", "symmetric=1 skip=0"),
        "hypre BoomerAMG": ("hypre", "boomeramg", "yzx", "down=3 up=4 interpolation_points=2 keep_transpose=1"),
        "hypre SMG": ("hypre", "smg", "yzx", "symmetric=1"),
        "PyAMG": ("scipy", "pyamg"),
        "SciPy cg, line": ("scipy", "line"),
    },
    "spe10": {
        "taipcg": ("taipcg", "auto"),
        "hypre BoomerAMG": ("hypre", "boomeramg", "zyx", "coarsen=8 down=3 up=4 interpolation_points=2"),
        "hypre SMG": ("hypre", "smg", "yxz", "symmetric=1"),
        "PyAMG": ("scipy", "pyamg"),
    },
}
RTOL = {"nwp": 1e-5, "spe10": 1e-8}
_WORTH_REPEATING = 8  # seconds
_REPEATS = 2


def pose(problem, size):
    """A function that makes the operator, and the source."""
    if problem == "nwp":
        return lambda: taipcg.problems.nwp(size), noise((128, size, size))
    rock = spe10_rock()
    return lambda: reservoir(**rock), np.zeros(rock["kh"].shape)


def run_taipcg(preconditioner, problem, size):
    """Set-up includes the discretisation, which the peers get for nothing. The first pass compiles and is dropped."""
    make_operator, f = pose(problem, size)
    setups, solves = [], []
    for _ in range(1 + _REPEATS):
        solver = result = None
        solver, setup = timed(lambda: taipcg.Solver(make_operator(), preconditioner=preconditioner, arch="cpu"))
        result, solve = timed(solver.solve, f, rtol=RTOL[problem])
        setups.append(setup)
        solves.append(solve)
    return Run(result.u, setups[1:], solves[1:], result.iterations, peak_bytes())


def compare(problem, size, rounds, only, folder):
    make_operator, f = pose(problem, size)
    operator, rtol = make_operator(), RTOL[problem]
    matrix, b = operator.to_scipy(), operator.rhs(f)
    scipy_peers.save_by_column(folder / "matrix.npz", matrix, b.shape)
    runners = {
        "taipcg": lambda *settings: in_new_process(run_taipcg, *settings, problem, size),
        "hypre": lambda *settings: hypre.run(*settings, matrix, b, rtol, _REPEATS, folder),
        "scipy": lambda method: in_new_process(scipy_peers.run, method, folder / "matrix.npz", b, rtol),
    }
    waiting, rows = {name: peer for name, peer in PEERS[problem].items() if not only or name in only}, {}
    # The solvers take turns, so that a slow spell of the machine falls on all of them.
    for _ in range(rounds):
        for name, (family, *settings) in list(waiting.items()):
            try:
                run = runners[family](*settings)
            except Missing as reason:
                print(f"{name} is skipped: it {reason}")
                del waiting[name]
                continue
            row = rows.setdefault(name, {"setups": [], "solves": []})
            row["setups"] += run.setups
            row["solves"] += run.solves
            row["residual"] = np.linalg.norm(b.ravel() - matrix @ run.u.ravel()) / np.linalg.norm(b)
            row.update(setup=np.median(row["setups"]), solve=np.median(row["solves"]))
            row.update(iterations=run.iterations, peak_bytes=run.peak_bytes)
            if row["solve"] > _WORTH_REPEATING:
                del waiting[name]
    return {"shape": b.shape, "rtol": rtol, "solvers": rows}


def report(problem, comparison):
    rows = comparison["solvers"]
    print(f"\n{problem}, shape {comparison['shape']}, rtol {comparison['rtol']:g}; medians, and ratios to taipcg")
    print(f"{'':16}  set-up s  solve s  iterations  residual  peak MB  solve ratio  total ratio")
    ours = rows.get("taipcg", {"setup": np.nan, "solve": np.nan})
    for name, row in rows.items():
        ratios = row["solve"] / ours["solve"], (row["setup"] + row["solve"]) / (ours["setup"] + ours["solve"])
        print(
            f"{name:16}{row['setup']:10.2f}{row['solve']:9.2f}{row['iterations']:12}{row['residual']:10.1e}"
            f"{row['peak_bytes'] / 1e6:9.0f}{ratios[0]:13.1f}{ratios[1]:13.2f}"
            + ("" if row["residual"] <= comparison["rtol"] else "  missed the tolerance")
        )


def draw(comparisons, path):
    figure = Figure(figsize=(5.5 * len(comparisons), 3.4), layout="constrained")
    titles = {"nwp": "Weather model", "spe10": "SPE10 reservoir"}
    for axes, (problem, comparison) in zip(
        figure.subplots(1, len(comparisons), squeeze=False)[0], comparisons.items(), strict=True
    ):
        rows = dict(sorted(comparison["solvers"].items(), key=lambda item: -item[1]["solve"] - item[1]["setup"]))
        solves, setups = ([row[phase] for row in rows.values()] for phase in ("solve", "setup"))
        colours = ["tab:orange" if name.startswith("taipcg") else "tab:blue" for name in rows]
        axes.barh(list(rows), solves, color=colours)
        bars = axes.barh(list(rows), setups, left=solves, color=colours, alpha=0.35)
        axes.bar_label(
            bars, [f"{solve:.2f} + {setup:.2f}" for solve, setup in zip(solves, setups, strict=True)], padding=3
        )
        axes.set_title(
            f"{titles[problem]}, {' × '.join(map(str, comparison['shape'][::-1]))}, to {comparison['rtol']:.0e}"
        )
        axes.set(xlabel="seconds on the CPU: solve (dark) + set-up (light)", xlim=(0, 1.35 * (solves[0] + setups[0])))
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--only", nargs="+", choices=PEERS["nwp"], metavar="SOLVER", help="names, as in the table")
    parser.add_argument("--size", type=int, default=256, help="of the weather model")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--output", type=Path, default=RESULTS)
    options, comparisons = parser.parse_args(), {}
    for problem in options.problems:
        try:
            with tempfile.TemporaryDirectory() as folder:
                comparison = compare(problem, options.size, options.rounds, options.only, Path(folder))
        except Missing as reason:
            print(f"{problem} is skipped: it {reason}")
            continue
        if comparison["solvers"]:
            report(problem, comparisons.setdefault(problem, comparison))
    if comparisons:
        save("peers", comparisons, options.output)
        draw(comparisons, options.output / "peers.png")


if __name__ == "__main__":
    main()
