"""The network on merged pairs of columns."""

import numpy as np
import scipy.sparse as sp

from .._arrays import Indices
from .._network.coefficient import Coefficient
from .._network.network import Network
from .pairing import Pairing


def _summing(targets: Indices, size: int) -> sp.csc_array:
    """The matrix that adds each item to its target, or drops it if that is −1."""
    kept = targets >= 0
    starts = np.concatenate([[0], np.cumsum(kept)])
    return sp.csc_array((np.ones(starts[-1]), targets[kept], starts), shape=(size, len(targets)))


def merged(network: Network, pairing: Pairing) -> Network:
    """Mass and vertical terms add up, and faces act as on a grid of the larger cells. Ghosts have parents too."""
    parents, size = pairing.parents, pairing.size
    own = np.setdiff1d(parents[: network.size], -1)
    ends = parents[network.faces]
    low, high = np.minimum(*ends), np.maximum(*ends)
    outer = (low != high) & (low >= 0)
    if pairing.lattice is None:
        outer &= network.horizontal.depth_sum > 0
    keys, outer_face = np.unique(low[outer] * size + high[outer], return_inverse=True)
    faces, face = np.stack(np.divmod(keys, size)), np.full(len(outer), -1)
    face[outer] = outer_face
    columns = network.columns.another(size, own, faces)
    faces = columns.index(faces)
    summed = network.horizontal.mapped(_summing(face, len(keys)))
    within = network.horizontal.mapped(_summing(columns.index(np.where(low == high, low, -1)), len(own)))

    # Where only one column of a pair touches a face, the flow also crosses half of the pair's inner resistance.
    inside = columns.extend(within.depth_sum)
    half_inside = np.divide(0.5, inside, out=np.zeros(len(inside)), where=inside > 0)
    added = np.zeros(len(keys))
    members = np.where(ends[0] < ends[1], network.faces, network.faces[::-1])[:, outer]
    for side, member in zip(faces, members, strict=True):
        one = np.empty(len(keys), np.intp)
        one[outer_face] = member
        end_on = np.bincount(outer_face, member != one[outer_face], len(keys)) == 0
        added += half_inside[side] * end_on
    factor = np.maximum(1 / (1 + summed.depth_sum * added), 0.5)[:, None]

    adding = _summing(columns.index(parents[: network.size]), len(own))
    horizontal = Coefficient(summed.plans * factor, summed.profiles)
    vertical, mass = network.vertical.mapped(adding), network.mass.mapped(adding)
    return Network(network.nz, faces, horizontal, vertical, mass, columns, pairing.lattice)
