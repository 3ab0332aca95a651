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

from .. import _checks
from .._files import atomic, cf, netcdf
from .._files.solution_file import SolutionFile
from .._interface.options import DEFAULT_RTOL
from .._interface.result import ConvergenceError
from .._interface.solver import imbalance_message
from .._iteration.request import IMBALANCE_WARNING
from .._limits import require_memory
from .._ranks.communicators import ranks_of
from .._ranks.ranks import ALONE, Ranks
from . import launch
from .pictures import draw
from .problem import Problem

_RECORDED = (
    "input",
    "rhs",
    "kh",
    "kv",
    "c",
    "boundary",
    "mesh",
    "scale_height",
    "rtol",
    "utol",
    "maxiter",
    "arch",
    "dtype",
)
_LARGEST = "iterations", "residual", "error", "imbalance"  # over the slices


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
    problem: Problem, output: SolutionFile | None, options: argparse.Namespace, plot: Path | None
) -> dict:
    count = math.prod(problem.sliced.values())
    summary: dict[str, Any] = {"slices": count, **dict.fromkeys(_LARGEST, 0.0), "iterations": 0, "roundoff": 0}
    slices = np.ndindex(*problem.sliced.values())
    for index in tqdm(slices, total=count, unit="slice", leave=False, disable=count == 1 or not output or None):
        where = dict(zip(problem.sliced, index, strict=True))
        try:
            source = problem.source(where)
            result = problem.solve(where, source.array)
        except (ValueError, ConvergenceError) as error:
            error.args = (f"{error}{f' (in the slice {where})' if count > 1 else ''}",)
            raise
        problem.write(output, where, source.relabel(result.u), result)
        summary.update({key: max(summary[key], getattr(result, key)) for key in _LARGEST})
        summary["roundoff"] += result.status == "roundoff"
        if plot and not any(index):
            draw(plot, problem.domain, {options.rhs: result}, result.u)
    return summary


def _solve_file(options: argparse.Namespace, ranks: Ranks) -> dict:
    path, output, plot = netcdf.require_whole(options.input), None, options.plot
    _require_apart(options)
    for name in ("rtol", "utol"):
        if getattr(options, name) is not None:
            _checks.number(f"--{name}", getattr(options, name))
    given = vars(options) | {
        "rtol": DEFAULT_RTOL[options.dtype] if options.rtol is None else options.rtol,
        "input": path.name,
        "mesh": options.mesh and options.mesh.name,
        "boundary": " ".join(options.boundary),
    }
    attributes = {key: given[key] for key in _RECORDED if given[key] not in (None, "")}
    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # xarray's remarks on the file, and the imbalance, which is reported below
        if ranks.rank == 0:
            partial = stack.enter_context(atomic.replacing(options.output, options.overwrite))
            plot = plot and stack.enter_context(atomic.replacing_png(plot, options.overwrite))
        stack.enter_context(netcdf.naming_damage(options.input))
        problem = Problem(stack.enter_context(_open(path)), options, ranks)
        if ranks.rank == 0:
            output = SolutionFile(partial, path, options.rhs, list(problem.sliced), options.dtype, attributes)
            stack.callback(output.close)
        summary = _solve_slices(problem, output, options, plot)
        ranks.wait()  # the files take their names only if no rank has failed
    shape = problem.domain.cells.whole.shape
    return summary | {"output": str(options.output), "shape": shape, "arch": problem.solver.arch}


def run(options: argparse.Namespace) -> None:
    began, comm = time.perf_counter(), launch.communicator(options)
    ranks = ALONE if comm is None else ranks_of(comm)
    options.rank = ranks.rank
    with ranks.together():
        summary = _solve_file(options, ranks)
    if ranks.rank:
        return
    if summary["imbalance"] > IMBALANCE_WARNING:
        print("taipcg: warning:", imbalance_message(summary["imbalance"]), file=sys.stderr)
    summary.update(converged=True, seconds=time.perf_counter() - began)
    text = "Wrote {output}: {slices} slice(s) of shape {shape} on {arch}, "
    text += "at most {iterations} iterations, residual {residual:.1e}, error {error:.1e}"
    floor = ", {roundoff} at the floor that rounding allows" if summary["roundoff"] else ""
    print(json.dumps(summary) if options.json else (text + floor).format(**summary))
