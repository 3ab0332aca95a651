"""The cycle for layers that differ: its iterations, its answers and its properties."""

import cases
import geology
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import assert_close, noise
from scipy.ndimage import gaussian_filter

import taipcg


def solved(model):
    grid, solver = model.grid(), taipcg.Solver(model.operator())
    f = noise(grid.shape) / grid.volumes
    assert "nodes" in repr(solver)
    return f, solver.solve(f, rtol=1e-8)


@pytest.mark.core
@pytest.mark.parametrize("kind", geology.KINDS)
def test_hard_rock(arch, kind):
    model = geology.rock(kind, 32, seed=1)
    f, result = solved(model)
    assert result.iterations <= 25
    assert_close(result.u, cases.of_model(model).solve(f), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", geology.KINDS)
def test_iterations_hardly_grow(cpu, kind):
    small, large = (solved(geology.rock(kind, n))[1].iterations for n in (96, 256))
    assert large <= min(1.5 * small, 40)


@st.composite
def layered(draw):
    """Each layer has its own contrast, strong direction, outline and seal."""
    rng, n = np.random.default_rng(draw(st.integers(0, 2**16))), draw(st.sampled_from([17, 32, 45]))
    layers = []
    for _ in range(draw(st.integers(1, 6))):
        pattern, outline = (gaussian_filter(rng.standard_normal((n, n)), draw(st.floats(0, 4))) for _ in range(2))
        grades = pattern > 0 if draw(st.booleans()) else (pattern - pattern.min()) / np.ptp(pattern)
        k, leaning = 10.0 ** (-draw(st.floats(0, 10)) * grades), 10 ** draw(st.floats(-1.5, 1.5))
        active = outline >= np.quantile(outline, draw(st.sampled_from([0, 0, 0.2, 0.5])))
        layers.append((k * leaning, k / leaning, k * 10 ** draw(st.floats(-8, 0)), active))
    kx, ky, kv, active = map(np.array, zip(*layers, strict=True))
    plane = reference.cartesian(50.0 * np.arange(n + 1), 50.0 * np.arange(n + 1))
    options = {"kx": kx, "ky": ky, "kv": kv, "c": 1e-9 * np.sqrt(kx * ky), "active": active, "boundary": geology.WEST}
    return reference.discretise(plane, -5.0 * np.arange(len(layers) + 1), **options)


@settings(max_examples=40)
@given(layered())
def test_any_layered_problem(cpu, system):
    heads = np.where(system.active, noise(system.shape), 0)
    f = (system.matrix @ heads.ravel()).reshape(system.shape) / system.volumes
    result = taipcg.solve(system.operator, f)
    assert result.iterations <= 45
    assert np.abs(result.u - heads)[system.active].max() <= 1e-4


@pytest.mark.parametrize("kv", [1e-4, 1e4], ids=["one cycle", "repeated cycles"])
def test_the_cycle_is_symmetric_and_positive(cpu, kv):
    shape = 24, 14, 13
    plane = reference.cartesian(np.arange(14.0), np.arange(15.0))
    system = reference.discretise(plane, np.arange(25) / 10, kh=np.exp(2 * noise(shape)), kv=kv, c=1e-2)
    solver, vectors = taipcg.Solver(system.operator), noise((system.volumes.size, 12))
    vectors[:, :6] = np.cumsum(vectors[:, :6], axis=0)
    gram = vectors.T @ (solver.as_preconditioner() @ vectors)
    scaled = gram / np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
    assert repr(solver).count("nodes") > 1
    assert_close(scaled, scaled.T, 1e-5)
    assert np.linalg.eigvalsh(scaled).min() > 0


def test_an_ocean_takes_a_few_iterations(cpu):
    model = geology.sea(3)
    model.options["boundary"] = geology.FREE_SURFACE
    system = cases.of_model(model)
    result = taipcg.solve(system.operator, noise(system.shape), rtol=1e-6)
    assert result.iterations <= 6
    assert system.residual(result.u, noise(system.shape)) <= 1e-6


@pytest.mark.parametrize("width", [1, 2, 30], ids=["one cell", "a few cells", "many nodes"])
def test_one_sealed_body_among_grounded_ones_is_found(cpu, width):
    shape = 3, 40, 40
    active = np.ones(shape, bool)
    active[:, 4 : width + 6, 4 : width + 6] = False
    active[1, 5 : width + 5, 5 : width + 5] = True
    plane = reference.cartesian(np.arange(41.0), np.arange(41.0))
    system = reference.discretise(plane, np.arange(4.0), kh=np.exp(noise(shape)), active=active, boundary=geology.WEST)
    with pytest.warns(RuntimeWarning, match="does not sum to zero"):
        result = taipcg.solve(system.operator, 1 + noise(shape))
    assert_close(result.u, system.solve(1 + noise(shape)), 1e-6)


def _one_fault(k):
    k[3, :, 11] = 1e-4
    return k


SHAPE = 20, 24, 24
GENTLE = 1 + 0.2 * np.sin(noise(SHAPE))


@pytest.mark.parametrize(
    ("options", "has_nodes"),
    [
        ({}, False),
        ({"kh": GENTLE, "kv": GENTLE}, False),
        ({"fixed": np.where(noise(SHAPE) > 3, 1.0, np.nan)}, False),
        ({"kh": _one_fault(np.ones(SHAPE))}, True),
        ({"kx": np.tile([1, 100], 10)}, True),
        ({"kv": np.exp(3 * noise(SHAPE))}, True),
        ({"kh": np.where(noise(SHAPE[1:]) > 0, 1e6, 1)}, True),
    ],
)
def test_the_cycle_is_chosen_from_the_operator(cpu, options, has_nodes):
    grid = taipcg.Grid(taipcg.meshes.cartesian(np.arange(25), np.arange(25)), np.arange(21))
    assert ("nodes" in repr(taipcg.Solver(taipcg.Operator(grid, c=1e-3, **options)))) == has_nodes
