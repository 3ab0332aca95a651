"""taipcg beside hypre, PyAMG and SciPy: set-up, solve, peak memory, and each one's residual recomputed.

The peers' settings are the fastest that a search found; docs/performance.md lists what was tried.
"""

import argparse
import tempfile
from pathlib import Path

import geology
import hypre
import numpy as np
import scipy.sparse as sp
import scipy_peers
from harness import RESULTS, Missing, Run, in_new_process, peak_bytes, save, timed
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from posed import TITLES, pose

import taipcg
from taipcg._interface.mesh import patch_of

_GAUSS_SEIDEL = "down=3 up=4 keep_transpose=1 coarsest=6"


def _with_boomeramg(axes):
    return {
        "taipcg": ("taipcg", "auto"),
        "BoomerAMG": ("hypre", axes, "boomeramg", f"{_GAUSS_SEIDEL} aggressive=0"),
        "BoomerAMG, aggressive": ("hypre", axes, "boomeramg", f"{_GAUSS_SEIDEL} interpolation_points=2"),
    }


# For a peer: its family, the order of the axes from slowest to fastest, its method and its settings.
_AXES = {"mpas": (1, 0), "ocean": (1, 2, 0)}
PEERS = {name: _with_boomeramg(_AXES.get(name.removesuffix("-lid"), (1, 0, 2))) for name in TITLES}
PEERS["nwp"] |= {
    "taipcg, line": ("taipcg", "line"),
    "hypre PFMG": ("hypre", (1, 0, 2), "pfmg", "symmetric=1 skip=0"),
    "hypre SMG": ("hypre", (1, 0, 2), "smg", "symmetric=1"),
    "PyAMG": ("scipy", (1, 2, 0), "pyamg"),
    "SciPy cg, line": ("scipy", (1, 2, 0), "line"),
}
PEERS["spe10"] = _with_boomeramg((0, 1, 2)) | {
    "hypre SMG": ("hypre", (1, 2, 0), "smg", "symmetric=1"),
    "PyAMG": ("scipy", (0, 1, 2), "pyamg", "second_pass"),
}
_WORTH_REPEATING = 8  # seconds
_REPEATS = 2


def run_taipcg(preconditioner, problem, size):
    """Set-up includes the discretisation, which the peers get for nothing. The first pass compiles and is dropped."""
    make_operator, f, _, rtol = pose(problem, size)
    setups, solves = [], []
    for _ in range(1 + _REPEATS):
        solver = result = None
        solver, setup = timed(lambda: taipcg.Solver(make_operator(), preconditioner=preconditioner, arch="cpu"))
        result, solve = timed(solver.solve, f, rtol=rtol)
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
    make_operator, f, wet, rtol = pose(problem, size)
    operator = make_operator()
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
    print(f"{'':22}  set-up s  solve s  iterations  residual  peak MB  solve ratio  total ratio")
    ours = rows.get("taipcg", {"setup": np.nan, "solve": np.nan})
    for name, row in rows.items():
        ratios = row["solve"] / ours["solve"], (row["setup"] + row["solve"]) / (ours["setup"] + ours["solve"])
        print(
            f"{name:22}{row['setup']:10.2f}{row['solve']:9.2f}{row['iterations']:12}{row['residual']:10.1e}"
            f"{row['peak_bytes'] / 1e6:9.0f}{ratios[0]:13.1f}{ratios[1]:13.2f}"
            + ("" if row["residual"] <= comparison["rtol"] else "  missed the tolerance")
        )


def lead(comparison):
    """BoomerAMG's set-up plus solve, at its better setting, over taipcg's; NaN unless both came near the tolerance."""
    rows = {name: row for name, row in comparison["solvers"].items() if row["residual"] <= 10 * comparison["rtol"]}
    totals = {name: row["setup"] + row["solve"] for name, row in rows.items()}
    theirs = min((total for name, total in totals.items() if name.startswith("BoomerAMG")), default=np.nan)
    return theirs / totals.get("taipcg", np.nan)


def summarise(leads):
    print("\nSet-up plus solve: how many times as fast as BoomerAMG")
    for problem, ratio in leads.items():
        print(f"{TITLES[problem]:34}{ratio:6.2f}")
    if rock := [leads[kind] for kind in geology.KINDS if kind in leads]:
        print(f"{'geometric mean of the made-up rock':34}{np.exp(np.mean(np.log(rock))):6.2f}")


def _label(ratio):
    return "one of the two gave no answer" if np.isnan(ratio) else f"{ratio:.1f}" + " (slower)" * int(ratio < 1)


def draw(leads, path):
    figure = Figure(figsize=(8, 1.2 + 0.27 * len(leads)), layout="constrained")
    axes, ratios = figure.subplots(), np.nan_to_num(list(leads.values()), nan=1.0)
    colours = np.where(ratios < 1, "tab:red", "tab:blue")
    bars = axes.barh([TITLES[problem] for problem in leads], ratios - 1, left=1, color=colours)
    axes.bar_label(bars, list(map(_label, leads.values())), padding=3)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="set-up plus solve: times as fast as hypre's BoomerAMG")
    axes.set_xticks([0.5, 1, 2, 4, 8, 16], ["½", "1", "2", "4", "8", "16"])
    axes.set_xlim(0.55 * ratios.min(initial=1), 1.3 * ratios.max(initial=1))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--only", nargs="+", choices=PEERS["nwp"], metavar="SOLVER", help="names, as in the table")
    parser.add_argument("--size", type=int, default=256, help="of the weather model and the made-up rock")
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
        leads = {problem: lead(comparison) for problem, comparison in comparisons.items()}
        summarise(leads)
        draw(leads, options.output / "peers.png")


if __name__ == "__main__":
    main()
