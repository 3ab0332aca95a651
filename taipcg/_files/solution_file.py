"""The netCDF file that `taipcg solve` writes. `docs/files.md` gives the format."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from . import netcdf

FORMAT_VERSION = 2
_PER_SLICE = {
    "iterations": ("i4", "conjugate gradient iterations"),
    "residual": ("f8", "true relative residual, |b - A u| / |b|"),
    "imbalance": ("f8", "largest relative imbalance of the source in a sealed body"),
}
_ERROR = "estimate of the largest error in u, in the units of u"
_INHERITED = ("coordinates", "grid_mapping", "mesh", "location")


def _describing(source: Any, variable: Any) -> list[str]:
    """The variables that say where a variable's values lie: its coordinates, and whatever those refer to."""
    names: list[str] = []
    waiting = [variable]
    while waiting:
        found = waiting.pop()
        keys = [key for key in found.ncattrs() if key.endswith(("bounds", "climatology", "_connectivity", *_INHERITED))]
        for name in (
            *found.dimensions,
            *(word.rstrip(":") for key in keys for word in str(found.getncattr(key)).split()),
        ):
            if name in source.variables and name not in (variable.name, *names):
                names.append(name)
                waiting.append(source[name])
    return names


def _create(target: Any, name: str, dtype: Any, dimensions: tuple[Any, ...], fill: Any, attributes: Mapping) -> Any:
    for dimension in dimensions:
        if dimension.name not in target.dimensions:
            target.createDimension(dimension.name, dimension.size)
    variable = target.createVariable(name, dtype, [dimension.name for dimension in dimensions], fill_value=fill)
    variable.setncatts(attributes)
    return variable


def _copy(variable: Any, target: Any) -> None:
    attributes = vars(variable).copy()
    copy = _create(
        target, variable.name, variable.dtype, variable.get_dims(), attributes.pop("_FillValue", None), attributes
    )
    for raw in (variable, copy):
        raw.set_auto_maskandscale(False)
        raw.set_auto_chartostring(False)
    copy[...] = variable[...]


@contextlib.contextmanager
def _naming_failure() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, OSError) as error:
        raise OSError(f"cannot write the output; is the disk full? ({error})") from error


class SolutionFile:
    """`u` on the dimensions of the variable `name` in the file `like`, written a slice at a time."""

    def __init__(self, path: Path, like: Path, name: str, sliced: list[str], dtype: str, options: Mapping[str, Any]):
        library = netcdf.require("netCDF4")
        with library.Dataset(like) as source:
            variable = source[name]
            copied = _describing(source, variable)
            if clashes := {"u", *_PER_SLICE} & {*copied, *variable.dimensions}:
                raise ValueError(f"the coordinate {clashes.pop()!r} has the name of an output variable; rename it")
            with _naming_failure():
                self._file = file = library.Dataset(path, "w")
                file.set_fill_off()
                about = {"Conventions": "CF-1.8", "source": f"taipcg {metadata.version('taipcg')}"}
                file.setncatts(
                    about
                    | {f"taipcg_{key}": value for key, value in {"format_version": FORMAT_VERSION, **options}.items()}
                )
                for other in copied:
                    _copy(source[other], file)
                inherited = {key: value for key, value in vars(variable).items() if key in _INHERITED}
                meaning = {"long_name": f"solution of -div(K grad u) + c u = {name}"}
                _create(file, "u", dtype, variable.get_dims(), np.nan, meaning | inherited)
                dimensions = tuple(source.dimensions[other] for other in sliced)
                for key, (kind, long_name) in _PER_SLICE.items():
                    _create(file, key, kind, dimensions, None, {"long_name": long_name, "units": "1"})
                self._names = {name: name for name in _PER_SLICE} | {"error": "error"}
                while self._names["error"] in {*file.variables, *file.dimensions}:
                    self._names["error"] += "_"
                _create(file, self._names["error"], "f8", dimensions, None, {"long_name": _ERROR})

    def write(self, where: Mapping[str, Any], u: np.ndarray, dimensions: Sequence[str]) -> None:
        """Part of u, whose axes are `dimensions`. `where` has an index or a slice for some of the file's."""
        variable = self._file["u"]
        order = [dimensions.index(name) for name in variable.dimensions if name in dimensions]
        with _naming_failure():
            variable[tuple(where.get(name, slice(None)) for name in variable.dimensions)] = u.transpose(order)

    def record(self, where: Mapping[str, int], figures: Mapping[str, Any]) -> None:
        with _naming_failure():
            for key, name in self._names.items():
                self._file[name][tuple(where[d] for d in self._file[name].dimensions)] = figures[key]

    def close(self) -> None:
        with _naming_failure():
            self._file.close()
