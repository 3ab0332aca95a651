"""The system for the free cells: walls and fixed cells become mass terms and sources, and inactive cells drop out."""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .boundaries import Wall
from .conductances import Coefficient, Conductances, Floats, Indices


class Sparse(NamedTuple):
    """Values in some of the cells, which are flat indices into a field."""

    cells: Indices
    values: Floats


def restricted(system: Conductances, kept: Coefficient) -> Conductances:
    """Without the mass terms and the faces of the cells where `kept` is 0 and not 1."""
    if kept.profiles is None:
        system, keep = system.stored(), kept.plans > 0
        seen = system.window.extend(keep)
        masks = seen[system.faces[0]] & seen[system.faces[1]], keep & np.roll(keep, -1, axis=1), keep
        parts = system.horizontal, system.vertical, system.mass
        horizontal, vertical, mass = (Coefficient(part.plans * mask) for part, mask in zip(parts, masks, strict=True))
    else:
        around = kept.extended(system.window)
        horizontal = system.horizontal.times(around.take(system.faces[0])).times(around.take(system.faces[1]))
        vertical = system.vertical.times(Coefficient(kept.plans, kept.profiles * np.roll(kept.profiles, -1)))
        mass = system.mass.times(kept)
    return dataclasses.replace(system, horizontal=horizontal, vertical=vertical, mass=mass)


def _wall_mass(system: Conductances, wall: Wall) -> Coefficient:
    part = Coefficient.of(wall.conductance).agreed(system.ranks)
    plans = np.zeros((system.columns, system.nz if part.profiles is None else 1))
    if part.profiles is None:
        np.add.at(plans[:, wall.levels], wall.columns, part.plans)
        return Coefficient(plans)
    np.add.at(plans, wall.columns, part.plans)
    profile = np.zeros((1, system.nz))
    profile[:, wall.levels] = part.profiles
    return Coefficient(plans, profile)


def constrained(inner: Conductances, walls: Iterable[Wall], fixed: Floats | None) -> tuple[Conductances, Sparse]:
    """The system, and what the constraints add to b. `fixed` is (columns, nz), NaN where free."""
    mass, cells, sources = inner.mass, [np.zeros(0, np.intp)], [np.zeros(0)]
    for wall in walls:
        if inner.ranks.any(wall.conductance.any()):
            mass += _wall_mass(inner, wall)
        cells.append((wall.columns[:, None] + inner.columns * np.arange(inner.nz)[wall.levels]).ravel())
        sources.append((wall.conductance * wall.value + wall.inflow).ravel())
    system = dataclasses.replace(inner, mass=mass.compacted(inner.ranks)).in_one_form()
    if fixed is not None:
        system, is_fixed = system.stored(), ~np.isnan(fixed)
        pull = _neighbour_sum(system, np.where(is_fixed, fixed, 0.0))
        column, level = np.nonzero(pull)
        cells.append(level * inner.columns + column)
        sources.append(pull[column, level])
        mass = system.mass + Coefficient(_neighbour_sum(system, is_fixed))
        system = restricted(dataclasses.replace(system, mass=mass), Coefficient(1.0 - is_fixed))
    unique, cell = np.unique(np.concatenate(cells), return_inverse=True)
    total = np.bincount(cell, np.concatenate(sources), len(unique)).astype(np.float64)
    used = total != 0
    if fixed is not None:
        used &= ~is_fixed[unique % inner.columns, unique // inner.columns]
    return system, Sparse(unique[used], total[used])


def _neighbour_sum(system: Conductances, x: np.ndarray) -> Floats:
    """Σ conductance · x over each cell's neighbours."""
    total, vertical = np.zeros(x.shape), system.vertical.plans[:, :-1]
    seen = system.window.extend(x)
    nonzeros = np.count_nonzero(seen, axis=1)
    for own, other in (system.faces, system.faces[::-1]):
        near = np.flatnonzero(nonzeros[other] * (own < system.columns))
        np.add.at(total, own[near], system.horizontal.plans[near] * seen[other[near]])
    total[:, :-1] += vertical * x[:, 1:]
    total[:, 1:] += vertical * x[:, :-1]
    return total
