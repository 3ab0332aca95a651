"""Random small problems against a direct solve."""

import numpy as np
import pytest
import strategies
from hypothesis import given, settings
from reference import assert_close, noise

import taipcg

pytestmark = pytest.mark.filterwarnings("ignore:the source does not sum to zero")


def check(system, **options):
    f = np.where(system.active, noise(system.shape), np.nan)
    result = taipcg.solve(system.operator, f, rtol=1e-12, **options)
    assert result.converged
    expected = system.solve(f)
    np.testing.assert_allclose(result.u, expected, rtol=0, atol=1e-6 * np.nanmax(np.abs(expected)) + 1e-12)
    np.testing.assert_array_equal(result.u[~system.free], system.fixed[~system.free])


@settings(max_examples=50)
@given(strategies.systems())
def test_multigrid(arch, system):
    check(system)


@settings(max_examples=150)
@given(strategies.systems())
@pytest.mark.slow
def test_multigrid_on_more_problems(cpu, system):
    check(system)


@pytest.mark.parametrize(
    ("preconditioner", "algorithm"), [("line", "fused"), ("line-ssor", "standard"), ("none", "fused"), ("auto", "csr")]
)
@settings(max_examples=6)
@given(strategies.systems())
@pytest.mark.slow
def test_other_methods(arch, preconditioner, algorithm, system):
    check(system, preconditioner=preconditioner, algorithm=algorithm)


@pytest.mark.parametrize("preconditioner", ["multigrid", "line-ssor", "line"])
@settings(max_examples=12)
@given(strategies.systems())
def test_preconditioners_are_symmetric_and_positive(arch, preconditioner, system):
    inverse = taipcg.Solver(system.operator, preconditioner=preconditioner).as_preconditioner()
    vectors = np.stack([system.rhs(system.balanced(noise(system.shape, n))).ravel() for n in range(4)], axis=1)
    gram = vectors.T @ (inverse @ vectors)
    assert_close(gram, gram.T, 1e-4)
    assert (np.diag(gram) > 0).all() or np.abs(vectors).max() < 1e-10
