"""The picture that the commands draw: residual histories beside a level of the solution."""

from pathlib import Path

import numpy as np

from .._interface.domain import Domain
from .._interface.result import Result
from .._ranks.gathering import in_slabs


def _middle_level(domain: Domain, u: np.ndarray) -> tuple[int, np.ndarray | None]:
    """Of those that have active cells, and on rank 0 the whole of u there."""
    patch = domain.cells.patch
    wet = np.flatnonzero(domain.ranks.sum(*np.isfinite(u).reshape(len(u), patch.size).any(axis=1)))
    level = wet[len(wet) // 2]
    slabs = list(in_slabs(domain.ranks, u[level : level + 1], patch.index, patch.mesh.shape))
    return level, slabs[0][1][0] if slabs else None


def draw(path: Path, domain: Domain, results: dict[str, Result], u: np.ndarray) -> None:
    """If the grid is split, all ranks call this and the first one draws."""
    (level, values), cells = _middle_level(domain, u), domain.cells.whole
    if values is None:
        return
    from matplotlib.figure import Figure  # slow to import

    figure = Figure(figsize=(11, 4.4), layout="constrained")
    histories, plan = figure.subplots(1, 2)
    for name, result in results.items():
        result.plot(histories, label=f"{name}: {result.iterations} iterations, {result.seconds:.2f} s")
    histories.legend()
    histories.set_title("Residual history")

    x, y = (np.broadcast_to(part[0], values.shape) for part in cells.centres[:2])
    low, high = np.nanmin(values), np.nanmax(values)
    style: dict = {"cmap": "RdBu_r", "vmin": -max(high, -low), "vmax": max(high, -low)} if low < 0 < high else {}
    if x.ndim == 2 and min(x.shape) > 1:
        image = plan.pcolormesh(x, y, values, **style)
    else:
        image = plan.scatter(x, y, min(100, 1e5 / x.size), values, linewidths=0, **style)
    names = ("longitude", "latitude") if cells.mesh.radius else ("x", "y")
    plan.set(title=f"The solution at z = {cells.centres[2].flat[level]:.4g}", xlabel=names[0], ylabel=names[1])
    figure.colorbar(image, label="u")
    figure.savefig(path, format="png", dpi=110)
