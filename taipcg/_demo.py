"""The paper's pressure correction, solved with its line preconditioner and with multigrid."""

import io
import math
import os
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from . import problems
from ._discretisation.operator import Operator
from ._solvers.result import Result
from ._solvers.solver import Solver

_RTOL = 1e-5


def _source(operator: Operator) -> np.ndarray:
    """A train of waves, under enough noise to hold every scale."""
    lon, lat, height = operator.grid.centres
    waves = np.cos(lon / 4) * np.exp(-(((lat - 10 * np.sin(lon / 15)) / 12) ** 2)) * np.cos(100 * height)
    return waves + np.random.default_rng(0).standard_normal(operator.grid.shape)


def _solve(solver: Solver, name: str, f: np.ndarray) -> Result:
    with tqdm(desc=f"{name:>9}", total=100, bar_format="{desc} |{bar:30}| {elapsed}{postfix}", leave=False) as bar:
        solver.solve(f, maxiter=1, check=False)  # compiles the kernels, which is no part of the time reported

        def show(iteration: int, residual: float) -> None:
            bar.n = round(100 * math.log(min(1, max(residual, _RTOL))) / math.log(_RTOL))
            bar.set_postfix_str(f"iteration {iteration}, residual {residual:.1e}")

        return solver.solve(f, rtol=_RTOL, callback=show)


def _draw(operator: Operator, results: dict[str, Result]) -> Figure:
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    histories, section = figure.subplots(1, 2)
    for name, result in results.items():
        result.plot(histories, label=f"{name}: {result.iterations} iterations, {result.seconds:.2f} s")
    histories.legend()
    histories.set_title("Residual history")
    u, level = results["multigrid"].u, operator.grid.shape[0] // 2
    reach, height = np.abs(u[level]).max(), operator.grid.centres[2].flat[level] * 6371
    image = section.imshow(u[level], origin="lower", extent=(-1, 1, -1, 1), cmap="RdBu_r", vmin=-reach, vmax=reach)
    section.set(title=f"The solution at {height:.0f} km", xlabel="gnomonic x", ylabel="gnomonic y")
    section.locator_params(nbins=4)
    figure.colorbar(image, label="u")
    return figure


def _save(figure: Figure, path: Path) -> None:
    picture, partial = io.BytesIO(), path.with_name(f".{path.name}.{os.getpid()}")
    figure.savefig(picture, format="png", dpi=110)
    try:
        partial.write_bytes(picture.getvalue())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def run(size: int, levels: int, arch: str, dtype: str, output: Path) -> None:
    if output.suffix.lower() != ".png" or not output.parent.is_dir() or output.is_dir():
        raise ValueError(f"--output is {output}; it needs to name a .png file in a folder that exists")
    operator, results, f = problems.nwp(size, levels), {}, None
    for name in ("line", "multigrid"):
        solver = Solver(operator, preconditioner=name, dtype=dtype, arch=arch)
        if f is None:
            f = _source(operator)
            print(f"Pressure correction on {size} x {size} x {levels} cells, on {solver.arch} in {dtype}", flush=True)
        result = results[name] = _solve(solver, name, f)
        figures = f"{result.iterations} iterations, residual {result.residual:.1e}, {result.seconds:.2f} s"
        print(f"{name:>9}: {result.status} after {figures}, {solver.nbytes / 1e6:.0f} MB", flush=True)
        del solver  # so that the two are never in memory together
    _save(_draw(operator, results), output)
    print(f"Wrote {output}")
