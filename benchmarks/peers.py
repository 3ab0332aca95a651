"""taipcg beside hypre, PyAMG and SciPy: set-up, solve, peak memory, and each one's residual recomputed.

The peers' settings are the fastest that a search found for each problem; docs/performance.md lists what was tried.
"""

import argparse
import tempfile
from pathlib import Path

import hypre
import numpy as np
import scipy.sparse as sp
import scipy_peers
from harness import (
    RESULTS,
    Missing,
    Run,
    in_new_process,
    mpas_ocean,
    noise,
    peak_bytes,
    reservoir,
    save,
    spe10_rock,
    timed,
)
from matplotlib.figure import Figure

import taipcg
from taipcg._interface.mesh import patch_of

# For a peer: its family, the order of the axes from slowest to fastest, its method and its settings.
_GAUSS_SEIDEL = "down=3 up=4 interpolation_points=2"
PEERS = {
    "nwp": {
        "taipcg": ("taipcg", "auto"),
        "taipcg, line": ("taipcg", "line"),
        "hypre PFMG": ("hypre", (1, 0, 2), "pfmg", "symmetric=1 skip=0"),
        "hypre BoomerAMG": ("hypre", (1, 0, 2), "boomeramg", f"{_GAUSS_SEIDEL} keep_transpose=1"),
        "hypre SMG": ("hypre", (1, 0, 2), "smg", "symmetric=1"),
        "PyAMG": ("scipy", (1, 2, 0), "pyamg"),
        "SciPy cg, line": ("scipy", (1, 2, 0), "line"),
    },
    "spe10": {
        "taipcg": ("taipcg", "auto"),
        "hypre BoomerAMG": ("hypre", (0, 1, 2), "boomeramg", f"{_GAUSS_SEIDEL} keep_transpose=1"),
        "hypre SMG": ("hypre", (1, 2, 0), "smg", "symmetric=1"),
        "PyAMG": ("scipy", (0, 1, 2), "pyamg", "second_pass"),
    },
    "mpas": {
        "taipcg": ("taipcg", "auto"),
        "hypre BoomerAMG": ("hypre", (1, 0), "boomeramg", "down=3 up=4 keep_transpose=1 coarsest=6 aggressive=0"),
    },
}
RTOL = {"nwp": 1e-5, "spe10": 1e-8, "mpas": 1e-6}
_WORTH_REPEATING = 8  # seconds
_REPEATS = 2


def pose(problem, size):
    """A function that makes the operator, the source, and the active cells if not all are."""
    if problem == "nwp":
        return lambda: taipcg.problems.nwp(size), noise((128, size, size)), None
    if problem == "spe10":
        rock = spe10_rock()
        return lambda: reservoir(**rock), np.zeros(rock["kh"].shape), None
    grid, wet = mpas_ocean()
    f = noise(grid.shape)
    return lambda: taipcg.Operator(grid, active=wet), f - np.average(f, weights=grid.volumes * wet), wet


def run_taipcg(preconditioner, problem, size):
    """Set-up includes the discretisation, which the peers get for nothing. The first pass compiles and is dropped."""
    make_operator, f, _ = pose(problem, size)
    setups, solves = [], []
    for _ in range(1 + _REPEATS):
        solver = result = None
        solver, setup = timed(lambda: taipcg.Solver(make_operator(), preconditioner=preconditioner, arch="cpu"))
        result, solve = timed(solver.solve, f, rtol=RTOL[problem])
        setups.append(setup)
        solves.append(solve)
    return Run(np.nan_to_num(result.u).ravel(), setups[1:], solves[1:], result.iterations, peak_bytes())


def run_peer(family, axes, method, settings, operator, matrix, b, wet, rtol, folder):
    """A peer gets only the active cells, in its own best order, and an unstructured mesh renumbered for locality."""
    cells, positions = np.arange(b.size).reshape(b.shape), patch_of(operator.grid.mesh).mesh.positions
    cells = (cells if positions is None else cells[:, np.argsort(positions)]).transpose(axes)
    kept = cells.ravel() if wet is None else cells[wet.ravel()[cells]]
    matrix, u = matrix[kept][:, kept].sorted_indices(), np.zeros(b.size)
    if family == "hypre":
        run = hypre.run(method, settings, matrix, b.ravel()[kept], cells.shape, rtol, _REPEATS, folder)
    else:
        matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
        sp.save_npz(folder / "matrix.npz", matrix, compressed=False)
        run = in_new_process(scipy_peers.run, method, settings, folder / "matrix.npz", b.ravel()[kept], rtol)
    u[kept] = run.u
    return run._replace(u=u)


def compare(problem, size, rounds, only, folder):
    make_operator, f, wet = pose(problem, size)
    operator, rtol = make_operator(), RTOL[problem]
    matrix, b = operator.to_scipy(), operator.rhs(f)

    def launch(family, *how):
        if family == "taipcg":
            return in_new_process(run_taipcg, *how, problem, size)
        return run_peer(family, *(*how, "")[:3], operator, matrix, b, wet, rtol, folder)

    waiting, rows = {name: peer for name, peer in PEERS[problem].items() if not only or name in only}, {}
    # The solvers take turns, so that a slow spell of the machine falls on all of them.
    for _ in range(rounds):
        for name, peer in list(waiting.items()):
            try:
                run = launch(*peer)
            except Missing as reason:
                print(f"{name} is skipped: it {reason}")
                del waiting[name]
                continue
            row = rows.setdefault(name, {"setups": [], "solves": []})
            row["setups"] += run.setups
            row["solves"] += run.solves
            row["residual"] = np.linalg.norm(b.ravel() - matrix @ run.u) / np.linalg.norm(b)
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
    figure = Figure(figsize=(4.8 * len(comparisons), 3.4), layout="constrained")
    titles = {"nwp": "Weather model", "spe10": "SPE10 reservoir", "mpas": "MPAS ocean"}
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
        axes.set(xlabel="seconds: solve (dark) + set-up (light)", xlim=(0, 1.5 * (solves[0] + setups[0])))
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
