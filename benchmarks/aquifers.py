"""Random aquifers on which a small residual says little, and their right heads. The tests use them too."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import splu

import taipcg


def direct(faces, diagonal, b):
    """Σ g (u − u_neighbour) + diagonal · u = b by LU, refined on differences in long double. It uses none of taipcg.

    With no diagonal, the cells have to be one body, and u has a mean of zero.
    """
    cell, is_sealed = np.arange(b.size).reshape(b.shape), not diagonal.any()
    first = np.concatenate([cell[:, :, :-1].ravel(), cell[:, :-1].ravel(), cell[:-1].ravel()])
    second = np.concatenate([cell[:, :, 1:].ravel(), cell[:, 1:].ravel(), cell[1:].ravel()])
    g, ground, source = (
        np.concatenate([part.ravel() for part in faces]),
        diagonal.flatten(),
        b.ravel().astype(np.longdouble),
    )
    links = sp.coo_array((g, (first, second)), shape=(b.size, b.size))
    links = links + links.T
    if is_sealed:
        ground[np.argmax(links.sum(axis=1))], source = g.max(), source - source.mean()
    matrix = (sp.diags_array(links.sum(axis=1) + ground) - links).tocsc()
    factors = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    u = np.zeros(b.size, np.longdouble)
    for _ in range(40):
        left, flow = source - ground * u, g * (u[first] - u[second])
        np.subtract.at(left, first, flow)
        np.add.at(left, second, flow)
        change = factors.solve(left.astype(float))
        u += change
        if np.abs(change).max() <= max(1e-17 * np.abs(u).max(), 1e-12 * np.ptp(u)):
            break
    assert np.abs(change).max() <= max(1e-15 * np.abs(u).max(), 1e-7 * np.ptp(u)), "the direct solve did not settle"
    return (u - is_sealed * u.mean()).astype(float).reshape(b.shape)


def patches(shape, widths, rng):
    field = gaussian_filter(rng.standard_normal(shape), widths, mode="wrap")
    return (field - field.mean()) / field.std()


def in_series(k, sideways, vertical):
    r = 1 / k
    return (
        2 * sideways / (r[:, :, 1:] + r[:, :, :-1]),
        2 * sideways / (r[:, 1:] + r[:, :-1]),
        2 * vertical / (r[1:] + r[:-1]),
    )


class Aquifer(NamedTuple):
    faces: tuple
    diagonal: np.ndarray
    b: np.ndarray
    guess: np.ndarray | None
    heads: np.ndarray

    def operator(self):
        return taipcg.Operator.from_conductances(*self.faces, diagonal=self.diagonal)


def _rock(rng, shape):
    """Conductivities of at most 1, with a contrast of up to 1e10."""
    contrast, field = 10 ** rng.uniform(0, 10), patches(shape, (rng.uniform(0, 1), *[rng.uniform(0.5, 3)] * 2), rng)
    kind = rng.integers(3)
    if kind == 0:  # lenses
        return np.where(field > rng.uniform(-0.5, 1), 1.0, 1 / contrast)
    if kind == 1:  # every grade
        return contrast ** -((field - field.min()) / np.ptp(field))
    return np.where(np.arange(shape[0])[:, None, None] % 2, 1 / contrast, 1.0) * np.exp((field - field.max()) / 2)


def draw(seed, is_sealed=False):
    """With a datum of up to 1e4, rivers of up to 1e12, storage or none, and a warm or a cold start."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 6), *rng.integers(8, 25, 2)
    k, transmissivity = _rock(rng, shape), 10 ** rng.uniform(0, 3)
    faces = in_series(k, transmissivity, transmissivity * 10 ** rng.uniform(-3, 2))
    datum, (diagonal, b) = rng.choice([0, 1, 1]) * 10 ** rng.uniform(0, 4), np.zeros((2, *shape))

    def tie(where, conductance, head):
        diagonal[where] += conductance
        b[where] += conductance * (datum + head)

    b[0] += rng.choice([0, 1]) * 10 ** rng.uniform(-5, -2) * transmissivity * k[0]
    for _ in range(rng.integers(1, 4)):
        well = tuple(rng.integers(shape))
        b[well] -= transmissivity * k[well] * 10 ** rng.uniform(-3, 1)
    if is_sealed:
        b -= k * b.sum() / k.sum()
    else:
        ties = rng.permutation([True, *(rng.random(2) < 0.5)])
        if ties[0]:
            tie(
                np.s_[0, :, rng.integers(shape[2])],
                10 ** rng.uniform(0, 12),
                rng.uniform(0, 1) * np.linspace(0, 1, shape[1]),
            )
        if ties[1]:
            tie(np.s_[:, :, 0], 2 * transmissivity * k[:, :, 0], rng.uniform(0, 5))
            tie(np.s_[:, :, -1], 2 * transmissivity * k[:, :, -1], 0)
        if ties[2]:
            tie(..., transmissivity * 10 ** rng.uniform(-6, 2), rng.choice([0, 1]) * patches(shape, 3, rng))
    heads = direct(faces, diagonal, b)
    off = np.ptp(heads) * 10 ** rng.uniform(-7, 0)
    guesses = None, np.full(shape, datum), heads + off * patches(shape, 4, rng), heads + off * (k > 0.5)
    return Aquifer(faces, diagonal, b, guesses[rng.integers(4)], heads)
