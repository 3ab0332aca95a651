"""The picture that the commands draw: residual histories beside a level of the solution."""

from pathlib import Path

import numpy as np

from .._discretisation.splitting import in_slabs
from .._geometry.grid import Grid
from .._solvers.result import Result


def _middle_level(grid: Grid, u: np.ndarray) -> tuple[int, np.ndarray | None]:
    """Of those that have active cells, and on rank 0 the whole of u there."""
    wet = np.flatnonzero(grid._ranks.sum(*np.isfinite(u).reshape(len(u), grid.mesh.size).any(axis=1)))
    level = wet[len(wet) // 2]
    slabs = list(in_slabs(grid._ranks, u[level : level + 1], grid.mesh._local, grid._whole.mesh.shape))
    return level, slabs[0][1][0] if slabs else None


def draw(path: Path, grid: Grid, results: dict[str, Result], u: np.ndarray) -> None:
    """If the grid is split, all ranks call this and the first one draws."""
    (level, values), grid = _middle_level(grid, u), grid._whole
    if values is None:
        return
    from matplotlib.figure import Figure  # slow to import

    figure = Figure(figsize=(11, 4.4), layout="constrained")
    histories, plan = figure.subplots(1, 2)
    for name, result in results.items():
        result.plot(histories, label=f"{name}: {result.iterations} iterations, {result.seconds:.2f} s")
    histories.legend()
    histories.set_title("Residual history")

    x, y = (np.broadcast_to(part[0], values.shape) for part in grid.centres[:2])
    low, high = np.nanmin(values), np.nanmax(values)
    style: dict = {"cmap": "RdBu_r", "vmin": -max(high, -low), "vmax": max(high, -low)} if low < 0 < high else {}
    if x.ndim == 2 and min(x.shape) > 1:
        image = plan.pcolormesh(x, y, values, **style)
    else:
        image = plan.scatter(x, y, min(100, 1e5 / x.size), values, linewidths=0, **style)
    names = ("longitude", "latitude") if grid.mesh.radius else ("x", "y")
    plan.set(title=f"The solution at z = {grid.centres[2].flat[level]:.4g}", xlabel=names[0], ylabel=names[1])
    figure.colorbar(image, label="u")
    figure.savefig(path, format="png", dpi=110)
