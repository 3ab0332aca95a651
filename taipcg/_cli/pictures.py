"""The picture that the commands draw: residual histories beside a level of the solution."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .._geometry.grid import Grid
from .._solvers.result import Result


def draw(path: Path, grid: Grid, results: dict[str, Result], u: np.ndarray) -> None:
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    histories, plan = figure.subplots(1, 2)
    for name, result in results.items():
        result.plot(histories, label=f"{name}: {result.iterations} iterations, {result.seconds:.2f} s")
    histories.legend()
    histories.set_title("Residual history")

    wet = np.flatnonzero(np.isfinite(u).reshape(len(u), -1).any(axis=1))
    level = wet[len(wet) // 2]
    x, y = (np.broadcast_to(part[0], u.shape[1:]) for part in grid.centres[:2])
    low, high = np.nanmin(u[level]), np.nanmax(u[level])
    style: dict = {"cmap": "RdBu_r", "vmin": -max(high, -low), "vmax": max(high, -low)} if low < 0 < high else {}
    if x.ndim == 2 and min(x.shape) > 1:
        image = plan.pcolormesh(x, y, u[level], **style)
    else:
        image = plan.scatter(x, y, min(100, 1e5 / x.size), u[level], linewidths=0, **style)
    names = ("longitude", "latitude") if grid.mesh.radius else ("x", "y")
    plan.set(title=f"The solution at z = {grid.centres[2].flat[level]:.4g}", xlabel=names[0], ylabel=names[1])
    figure.colorbar(image, label="u")
    figure.savefig(path, format="png", dpi=110)
