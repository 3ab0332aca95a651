"""Solve −∇·(K∇u) + c u = f on thin, layered domains, on CUDA or the CPU."""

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
