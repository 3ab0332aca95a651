"""Solve −∇·(K∇u) + c u = f on thin, layered domains, on CUDA or the CPU."""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from . import meshes, problems
    from ._discretisation.boundaries import Dirichlet, Neumann, Robin
    from ._discretisation.operator import Operator
    from ._geometry.grid import Grid
    from ._solvers.result import ConvergenceError, Result
    from ._solvers.solver import Solver, solve

__all__ = [
    "ConvergenceError",
    "Dirichlet",
    "Grid",
    "Neumann",
    "Operator",
    "Result",
    "Robin",
    "Solver",
    "meshes",
    "problems",
    "solve",
]

# Names load on first use, so that `taipcg --help` does not wait for NumPy and SciPy.
_HOMES = {
    "._discretisation.boundaries": ("Dirichlet", "Neumann", "Robin"),
    "._discretisation.operator": ("Operator",),
    "._geometry.grid": ("Grid",),
    "._solvers.result": ("ConvergenceError", "Result"),
    "._solvers.solver": ("Solver", "solve"),
}


def __getattr__(name: str) -> _typing.Any:
    if name in ("meshes", "problems"):
        return _importlib.import_module(f".{name}", __name__)
    if name == "__version__":
        return _importlib.import_module("importlib.metadata").version(__name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_importlib.import_module(home, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
