"""`taipcg solve`: from one netCDF file to another, a slice at a time."""

import argparse
import contextlib
import json
import math
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import _checks, meshes
from .._discretisation import splitting
from .._discretisation.boundaries import NAMES, Dirichlet, Neumann, Robin
from .._discretisation.operator import Operator
from .._distributed.ranks import ALONE, Ranks, ranks_of
from .._geometry.grid import Grid
from .._io import atomic, cf, labelled, netcdf
from .._io.solution_file import SolutionFile
from .._limits import require_memory
from .._solvers.options import DEFAULT_RTOL, Options
from .._solvers.result import ConvergenceError, Result
from .._solvers.solver import IMBALANCE_WARNING, Solver
from . import launch
from .pictures import draw

_CONDITIONS: dict[str, Any] = {"dirichlet": Dirichlet, "neumann": Neumann, "robin": Robin}


def _variable(dataset: Any, flag: str, name: str) -> Any:
    if name not in dataset.variables:
        raise ValueError(f"{flag}: the file has no variable {name!r}; it has {', '.join(dataset.data_vars) or 'none'}")
    return dataset[name]


def _value(dataset: Any, flag: str, text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return _variable(dataset, flag, text)


def _boundaries(dataset: Any, given: list[str]) -> dict[str, tuple[Any, list[Any]]]:
    """For each face, its kind of condition and the arguments."""
    found = {}
    for text in given:
        face, _, condition = text.partition("=")
        kind, *values = condition.replace(",", ":").split(":")
        if kind.lower() not in _CONDITIONS or len(values) != 1 + (kind.lower() == "robin") or not all(values):
            raise ValueError(f"--boundary {text} needs the form top=dirichlet:X, top=neumann:X or top=robin:X,X")
        if _checks.choice("boundary name", face, NAMES) in found:
            raise ValueError(f"--boundary gives {face} twice")
        found[face] = _CONDITIONS[kind.lower()], [_value(dataset, "--boundary", value) for value in values]
    return found


class _Problem:
    """The equation in a file. The operator is made anew only for a slice whose mask or coefficients differ."""

    def __init__(self, dataset: Any, options: argparse.Namespace, ranks: Ranks):
        self._options, self._source = options, _variable(dataset, "--rhs", options.rhs)
        self._coefficients = {name: _value(dataset, f"--{name}", getattr(options, name)) for name in ("kh", "kv", "c")}
        self._boundaries = _boundaries(dataset, options.boundary)
        if "refBottomDepth" in dataset and "nVertLevels" in self._source.dims:
            dataset, self._source = _with_mpas_depths(dataset, self._source)
        self.grid: Grid = cf.grid_of(
            self._source, options.scale_height, dataset, options.mesh and meshes.read(options.mesh)
        )
        spatial = [dimension.name for dimension in self.grid._dimensions]
        self.sliced = {name: size for name, size in self._source.sizes.items() if name not in spatial}
        if not math.prod(self.sliced.values()):
            raise ValueError(f"{options.rhs} is empty: its dimensions are {dict(self._source.sizes)}")
        if ranks is not ALONE:
            self.grid = splitting.divided(self.grid, ranks, self._first_mask)
        Options.checked("auto", "fused", options.dtype, options.arch).require_room(self.grid, options.arch)
        given = [*self._coefficients.values(), *(value for _, values in self._boundaries.values() for value in values)]
        self._varies = any(name in getattr(value, "dims", ()) for value in given for name in self.sliced)
        self._active: Any = None
        self.solver: Any = None

    def _source_on(self, grid: Grid, where: dict[str, int]) -> Any:
        return labelled.decoded(labelled.part_of(self._options.rhs, self._source.isel(where), grid))

    def _first_mask(self, grid: Grid) -> np.ndarray:
        Options.checked("auto", "fused", self._options.dtype, "auto").require_room(grid, "cuda")
        return labelled.plain(self._options.rhs, self._source_on(grid, dict.fromkeys(self.sliced, 0)).notnull(), grid)

    def solve(self, where: dict[str, int]) -> Result:
        def part(value: Any) -> Any:
            return value.isel(where, missing_dims="ignore") if labelled.is_labelled(value) else value

        options, ranks, f = self._options, self.grid._ranks, self._source_on(self.grid, where)
        active = f.notnull()
        if self._varies or self.solver is None or ranks.any(not np.array_equal(active, self._active)):
            if not ranks.any(active.any()):
                raise ValueError(f"{options.rhs} has only missing values, so there is no active cell")
            boundary = {face: kind(*map(part, values)) for face, (kind, values) in self._boundaries.items()}
            coefficients = {name: part(value) for name, value in self._coefficients.items()}
            operator, self._active = Operator(self.grid, **coefficients, active=active, boundary=boundary), active
            if self.solver is None:
                self.solver = Solver(operator, dtype=options.dtype, arch=options.arch)
            else:
                self.solver.update(operator)
        return self.solver.solve(f, rtol=options.rtol, maxiter=options.maxiter)

    def write(self, output: SolutionFile | None, where: dict[str, int], result: Result) -> None:
        """Rank 0 has the output, and writes a few levels at a time."""
        vertical, *names = (dimension.name for dimension in self.grid._dimensions)
        entries = labelled.entries(self._options.rhs, self._source, self.grid) or {}
        u = result.u.transpose(..., *names).values
        index, plan = np.ix_(*map(entries.__getitem__, names)), tuple(self._source.sizes[name] for name in names)
        for levels, slab in splitting.in_slabs(self.grid._ranks, u if vertical else u[None], index, plan):
            assert output is not None
            output.write(
                {**where, vertical: levels}, slab if vertical else slab[0], [vertical] * bool(vertical) + names
            )
        if output:
            output.record(where, result)


def _with_mpas_depths(dataset: Any, source: Any) -> tuple[Any, Any]:
    """MPAS gives its layers no coordinate, only the depth of each one's floor."""
    edges = np.append(0, dataset["refBottomDepth"].values)
    bounds = np.stack([edges[:-1], edges[1:]], axis=1)
    depth = "nVertLevels", bounds.mean(axis=1), {"units": "m", "positive": "down", "bounds": "_depth_bounds"}
    return dataset.assign(_depth_bounds=(("nVertLevels", "_two"), bounds)), source.assign_coords(_depth=depth)


def _require_apart(options: argparse.Namespace) -> None:
    named = [(flag, getattr(options, flag)) for flag in ("output", "plot", "input", "mesh") if getattr(options, flag)]
    for number, (flag, path) in enumerate(named[: 1 + bool(options.plot)]):
        for other_flag, other in named[number + 1 :]:
            if path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)):
                raise ValueError(
                    f"--{flag} {path} is also the {other_flag} file, which is never replaced; name another"
                )


def _open(path: Path) -> Any:
    with netcdf.require("netCDF4").Dataset(path) as header:  # xarray reads every coordinate as it opens a file
        for dimension in header.dimensions.values():
            require_memory(f"the dimension {dimension.name!r}", 100 * dimension.size)
    return netcdf.require("xarray").open_dataset(path, **cf.OPENING)


def _solve_slices(
    problem: _Problem, output: SolutionFile | None, options: argparse.Namespace, plot: Path | None
) -> dict:
    count = math.prod(problem.sliced.values())
    summary: dict[str, Any] = {"slices": count, "iterations": 0, "residual": 0.0, "imbalance": 0.0, "roundoff": 0}
    slices = np.ndindex(*problem.sliced.values())
    for index in tqdm(slices, total=count, unit="slice", leave=False, disable=count == 1 or not output or None):
        where = dict(zip(problem.sliced, index, strict=True))
        try:
            result = problem.solve(where)
        except (ValueError, ConvergenceError) as error:
            error.args = (f"{error}{f' (in the slice {where})' if count > 1 else ''}",)
            raise
        problem.write(output, where, result)
        summary.update(
            {key: max(summary[key], getattr(result, key)) for key in ("iterations", "residual", "imbalance")}
        )
        summary["roundoff"] += result.status == "roundoff"
        if plot and not any(index):
            draw(plot, problem.grid, {options.rhs: result}, labelled.plain("u", result.u, problem.grid))
    return summary


def _solve_file(options: argparse.Namespace, ranks: Ranks) -> dict:
    path, output, plot = netcdf.require_whole(options.input), None, options.plot
    _require_apart(options)
    options.rtol = DEFAULT_RTOL[options.dtype] if options.rtol is None else _checks.number("--rtol", options.rtol)
    recorded = ("input", "rhs", "kh", "kv", "c", "boundary", "mesh", "scale_height", "rtol", "maxiter", "arch", "dtype")
    given = vars(options) | {
        "input": path.name,
        "mesh": options.mesh and options.mesh.name,
        "boundary": " ".join(options.boundary),
    }
    attributes = {key: given[key] for key in recorded if given[key] not in (None, "")}
    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # xarray's remarks on the file, and the imbalance, which is reported below
        if ranks.rank == 0:
            partial = stack.enter_context(atomic.replacing(options.output, options.overwrite))
            plot = plot and stack.enter_context(atomic.replacing_png(plot, options.overwrite))
        stack.enter_context(netcdf.naming_damage(options.input))
        problem = _Problem(stack.enter_context(_open(path)), options, ranks)
        if ranks.rank == 0:
            output = SolutionFile(partial, path, options.rhs, list(problem.sliced), options.dtype, attributes)
            stack.callback(output.close)
        summary = _solve_slices(problem, output, options, plot)
        ranks.wait()  # the files take their names only if no rank has failed
    return summary | {"output": str(options.output), "shape": problem.grid._whole.shape, "arch": problem.solver.arch}


def run(options: argparse.Namespace) -> None:
    began, comm = time.perf_counter(), launch.communicator(options)
    ranks = ALONE if comm is None else ranks_of(comm)
    options.rank = ranks.rank
    with ranks.together():
        summary = _solve_file(options, ranks)
    if ranks.rank:
        return
    if summary["imbalance"] > IMBALANCE_WARNING:
        message = f"the source does not sum to zero in a sealed body (imbalance {summary['imbalance']:.1e})"
        print(f"taipcg: warning: {message}; its mean was removed", file=sys.stderr)
    summary.update(converged=True, seconds=time.perf_counter() - began)
    text = "Wrote {output}: {slices} slice(s) of shape {shape} on {arch}, "
    text += "at most {iterations} iterations, residual {residual:.1e}"
    floor = ", {roundoff} at the floor that rounding allows" if summary["roundoff"] else ""
    print(json.dumps(summary) if options.json else (text + floor).format(**summary))
