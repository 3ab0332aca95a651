"""Multigrid levels: columns are merged, and levels never are."""

import numpy as np
import scipy.sparse as sp

from .colouring import colour
from .conductances import Coefficient, Conductances, Floats, Indices
from .levels import Level
from .pairing import Pairing, pair_by_strength, pair_regularly, K

_SAMPLE = 256


def _summing(targets: Indices, size: int) -> sp.csc_array:
    """The matrix that adds each item to its target, or drops it if that is −1."""
    kept = targets >= 0
    starts = np.concatenate([[0], np.cumsum(kept)])
    return sp.csc_array((np.ones(starts[-1]), targets[kept], starts), shape=(size, len(targets)))


def _merge(system: Conductances, pairing: Pairing) -> Conductances:
    """The system on merged pairs. Mass and vertical terms add up, and faces act as on a grid of the larger cells."""
    parents, size = pairing.parents, int(pairing.parents.max()) + 1
    ends = parents[system.faces]
    low, high = np.minimum(*ends), np.maximum(*ends)
    outer = (low != high) & (low >= 0)
    if pairing.lattice is None:
        outer &= system.horizontal.depth_sum() > 0
    keys, outer_face = np.unique(low[outer] * size + high[outer], return_inverse=True)
    faces, face = np.stack(np.divmod(keys, size)), np.full(len(outer), -1)
    face[outer] = outer_face
    summed = system.horizontal.mapped(_summing(face, len(keys)))
    within = system.horizontal.mapped(_summing(np.where(low == high, low, -1), size))

    # Where only one column of a pair touches a face, the flow also crosses half of the pair's inner resistance.
    across: Floats
    across, inside = (
        (summed.plans, within.plans) if system.is_stored and K('PER',1) else (summed.depth_sum()[:, None], within.depth_sum()[:, None])
    )
    with np.errstate(divide="ignore"):
        half_inside = np.where(inside > 0, 0.5 / inside, 0.0)
    added = np.zeros_like(across)
    members = np.where(ends[0] < ends[1], system.faces, system.faces[::-1])[:, outer]
    for side, member in zip(faces, members, strict=True):
        one = np.empty(len(keys), np.intp)
        one[outer_face] = member
        end_on = np.bincount(outer_face, member != one[outer_face], len(keys)) == 0
        added += half_inside[side] * end_on[:, None]
    factor = np.maximum(1 / (1 + across * added*(1 if pairing.lattice else K('AD',1))), K('MINF',.5))
    if K('CONST',0) and not pairing.lattice: factor=K('CONST',0)

    adding = _summing(parents, size)
    horizontal = Coefficient(summed.plans * factor, summed.profiles)
    return Conductances(
        system.nz, faces, horizontal, system.vertical.mapped(adding), system.mass.mapped(adding), pairing.lattice
    )


def _coarsen(system: Conductances) -> tuple[Indices, Conductances]:
    first = pair_regularly(system) or pair_by_strength(system)
    halved = _merge(system, first)
    second = pair_regularly(halved)
    if first.lattice and first.badness < K('SEMI',1.48):
        return first.parents, halved
    if not halved.horizontal.plans.any() or (second is None and K('ONE',0)):
        return first.parents, halved
    second = second or pair_by_strength(halved)
    return np.where(first.parents < 0, -1, second.parents[first.parents]), _merge(halved, second)


def _needs_coarser(system: Conductances) -> bool:
    if not system.horizontal.plans.any():
        return False
    h=system.horizontal.mapped(system.incidence()).depth_sum()
    return bool((h > K('STOP',1)*system.mass.depth_sum()).any())


def multigrid(system: Conductances, colours: Indices) -> list[Level]:
    levels = []
    while _needs_coarser(system):
        parents, coarse = _coarsen(system)
        levels.append(Level(system, colours, parents))
        system, colours = coarse, colour(coarse)
    return [*levels, Level(system, colours)]
