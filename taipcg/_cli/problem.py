"""The equation that the options of `taipcg solve` find in a file."""

import argparse
import math
from typing import Any

import numpy as np

from .. import _checks, meshes
from .._files import cf, labelled
from .._files.labelled import Stripped
from .._files.solution_file import SolutionFile
from .._geometry.patch import Patch
from .._interface import splitting
from .._interface.conditions import NAMES, Dirichlet, Neumann, Robin
from .._interface.domain import Domain
from .._interface.grid import grid_on
from .._interface.mesh import patch_of
from .._interface.operator import Operator
from .._interface.options import checked_method, require_room
from .._interface.result import Result
from .._interface.solver import Solver
from .._ranks.gathering import in_slabs
from .._ranks.ranks import ALONE, Ranks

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


class Problem:
    """The equation in a file. The operator is made anew only for a slice whose mask or coefficients differ."""

    def __init__(self, dataset: Any, options: argparse.Namespace, ranks: Ranks):
        self._options, self._source = options, _variable(dataset, "--rhs", options.rhs)
        self._coefficients = {name: _value(dataset, f"--{name}", getattr(options, name)) for name in ("kh", "kv", "c")}
        self._boundaries = _boundaries(dataset, options.boundary)
        if "refBottomDepth" in dataset and "nVertLevels" in self._source.dims:
            dataset, self._source = _with_mpas_depths(dataset, self._source)
        mesh = options.mesh and patch_of(meshes.read(options.mesh)).mesh
        axes = cf.read_axes(self._source, options.scale_height, dataset, mesh)
        self.domain = Domain.checked(Patch(axes.mesh), axes.levels, axes.labels)
        spatial = [dimension.name for dimension in axes.labels]
        self.sliced = {name: size for name, size in self._source.sizes.items() if name not in spatial}
        if not math.prod(self.sliced.values()):
            raise ValueError(f"{options.rhs} is empty: its dimensions are {dict(self._source.sizes)}")
        self._method = checked_method("auto", "fused", options.dtype)
        if ranks is not ALONE:
            self.domain = splitting.divided(self.domain, ranks, self._first_mask)
        require_room(self.domain, self._method, "cpu" if options.arch == "auto" else options.arch)
        given = [*self._coefficients.values(), *(value for _, values in self._boundaries.values() for value in values)]
        self._varies = any(name in getattr(value, "dims", ()) for value in given for name in self.sliced)
        self._active: Any = None
        self.solver: Any = None

    def _first_mask(self, part: Domain) -> np.ndarray:
        require_room(part, self._method, "auto")
        first = self._source.isel(dict.fromkeys(self.sliced, 0))
        return ~np.isnan(_checks.real_array("f", labelled.strip(self._options.rhs, first, part).array))

    def source(self, where: dict[str, int]) -> Stripped:
        """One slice, in this rank's part."""
        return labelled.strip(self._options.rhs, self._source.isel(where), self.domain)

    def solve(self, where: dict[str, int], f: np.ndarray) -> Result:
        def part(value: Any) -> Any:
            return value.isel(where, missing_dims="ignore") if labelled.is_labelled(value) else value

        options, ranks, active = self._options, self.domain.ranks, ~np.isnan(_checks.real_array("f", f))
        if self._varies or self.solver is None or ranks.any(not np.array_equal(active, self._active)):
            if not ranks.any(active.any()):
                raise ValueError(f"{options.rhs} has only missing values, so there is no active cell")
            boundary = {face: kind(*map(part, values)) for face, (kind, values) in self._boundaries.items()}
            coefficients = {name: part(value) for name, value in self._coefficients.items()}
            operator = Operator(grid_on(self.domain), **coefficients, active=active, boundary=boundary)
            self._active = active
            if self.solver is None:
                self.solver = Solver(operator, dtype=options.dtype, arch=options.arch)
            else:
                self.solver.update(operator)
        return self.solver.solve(f, rtol=options.rtol, utol=options.utol, maxiter=options.maxiter)

    def write(self, output: SolutionFile | None, where: dict[str, int], u: Any, result: Result) -> None:
        """Rank 0 has the output, and writes a few levels at a time."""
        labels: list[Any] = [dimension.name for dimension in self.domain.labels]
        vertical, *names = labels
        entries = labelled.entries(self._options.rhs, self._source, self.domain) or {}
        u = u.transpose(..., *names).values
        index, plan = np.ix_(*map(entries.__getitem__, names)), tuple(self._source.sizes[name] for name in names)
        for levels, slab in in_slabs(self.domain.ranks, u if vertical else u[None], index, plan):
            assert output is not None
            output.write(
                {**where, vertical: levels}, slab if vertical else slab[0], [vertical] * bool(vertical) + names
            )
        if output:
            output.record(where, vars(result))


def _with_mpas_depths(dataset: Any, source: Any) -> tuple[Any, Any]:
    """MPAS gives its layers no coordinate, only the depth of each one's floor."""
    edges = np.append(0, dataset["refBottomDepth"].values)
    bounds = np.stack([edges[:-1], edges[1:]], axis=1)
    depth = "nVertLevels", bounds.mean(axis=1), {"units": "m", "positive": "down", "bounds": "_depth_bounds"}
    return dataset.assign(_depth_bounds=(("nVertLevels", "_two"), bounds)), source.assign_coords(_depth=depth)
