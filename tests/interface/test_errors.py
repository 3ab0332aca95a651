"""Bad input gets an error that names the cause, and costs nothing."""

import tracemalloc

import numpy as np
import pytest
from reference import noise

import taipcg
from taipcg import Dirichlet, Grid, Operator, Robin, Solver, meshes

MESH = meshes.cartesian(np.arange(6), np.arange(5))
GRID = Grid(MESH, np.arange(4))
GLOBE = Grid(meshes.lonlat([0, 180, 360], [0, 45, 90]), [0, 1])
OPERATOR = Operator(GRID, c=1.0)
GX, GY, GZ = np.ones((3, 4, 4)), np.ones((3, 3, 5)), np.ones((2, 4, 5))


def spoilt(value, shape=GRID.shape):
    field = np.ones(shape)
    field[1, 2, 3] = value
    return field


BAD_CALLS = [
    (lambda: meshes.gnomonic_panel(0), ValueError, "m is 0"),
    (lambda: meshes.gnomonic_panel(2.5), TypeError, "m needs an integer"),
    (lambda: meshes.gnomonic_panel(2, radius=-1), ValueError, "radius is -1"),
    (lambda: meshes.cartesian([0], [0, 1]), ValueError, "x has shape .* at least two"),
    (lambda: meshes.cartesian([0, 1], [0, 2, 1]), ValueError, "y turns at index 1"),
    (lambda: meshes.cartesian([0, 1], [0, 1], True), ValueError, "periodic is True"),
    (lambda: meshes.lonlat([0, 400], [0, 1]), ValueError, "lon spans 400"),
    (lambda: meshes.lonlat([0, 1], [0, 91]), ValueError, "lat is 91"),
    (lambda: Grid(MESH, [0, 1, 1, 2]), ValueError, "levels has the repeated value 1.0 at indices 1 and 2"),
    (lambda: Grid(MESH, [0, np.nan]), ValueError, r"levels is NaN at index \(1,\)"),
    (lambda: Grid(meshes.gnomonic_panel(2), [0, -50]), ValueError, "levels is -50.0 .* sphere's centre"),
    (lambda: Grid([0, 1], [0, 1]), TypeError, "mesh needs a mesh"),
    (lambda: Operator(MESH), TypeError, "grid needs a taipcg.Grid"),
    (lambda: Operator(GRID, kh=-1), ValueError, "kh is -1; it needs to be non-negative"),
    (lambda: Operator(GRID, kv=[1, -2, 1]), ValueError, r"kv is -2 at index \(1,\)"),
    (lambda: Operator(GRID, c=spoilt(np.nan)), ValueError, r"c is NaN at index \(1, 2, 3\)"),
    (lambda: Operator(GRID, kx=spoilt(np.inf)), ValueError, r"kx is inf \(infinity\) at index \(1, 2, 3\)"),
    (lambda: Operator(GRID, kv=np.ones(4)), ValueError, r"kv has shape \(4,\).* profile of shape \(3,\)"),
    (lambda: Operator(GRID, ky=spoilt(1).T), ValueError, "ky has shape .* transposed"),
    (lambda: Operator(GRID, kh=1j), TypeError, "kh is complex"),
    (lambda: Operator(GRID, kh="1"), TypeError, "kh needs real numbers"),
    (lambda: Operator(GRID, active=False), ValueError, "no active cell"),
    (lambda: Operator(GRID, active=spoilt(-1)), ValueError, "active is -1.0 .* true or false"),
    (lambda: Operator(GRID, fixed=spoilt(np.inf)), ValueError, "fixed is inf"),
    (lambda: Operator(GRID, fixed=spoilt(0) > 0), TypeError, "fixed holds booleans"),
    (lambda: Operator(GRID, boundary={"left": Dirichlet(0)}), ValueError, "unknown boundary name 'left'.*'west'"),
    (lambda: Operator(GRID, boundary={"top": 0.0}), TypeError, "needs a Dirichlet, Neumann or Robin"),
    (lambda: Operator(GRID, boundary={"top": Dirichlet(np.ones((5, 4)))}), ValueError, r"'top' has shape .*\(4, 5\)"),
    (lambda: Operator(GRID, boundary={"west": Dirichlet(np.nan)}), ValueError, "value of boundary 'west' is NaN"),
    (lambda: Operator(GRID, boundary={"top": Robin(-1, 0)}), ValueError, "coefficient of boundary 'top' is -1"),
    (lambda: Operator(GLOBE, boundary={"east": Dirichlet(0)}), ValueError, "'east' .* periodic in x"),
    (lambda: Operator(GLOBE, boundary={"north": Dirichlet(0)}), ValueError, "'north' .* pole"),
    (lambda: Operator.from_conductances(GX, spoilt(-1, GY.shape), GZ), ValueError, "conductance gy is -1"),
    (lambda: Operator.from_conductances(GX, GY, GX), ValueError, r"gz has shape .* \(2, 4, 5\)"),
    (lambda: Operator.from_conductances(GX, GY, GZ, diagonal=-1), ValueError, "diagonal is -1"),
    (lambda: OPERATOR.apply(spoilt(np.nan)), ValueError, "u is NaN"),
    (lambda: OPERATOR.rhs(np.ones(60)), ValueError, "f has shape"),
    (lambda: taipcg.problems.nwp(4, 4, omega2=-1), ValueError, "omega2 is -1"),
    (lambda: Solver(GRID), TypeError, "operator needs a taipcg.Operator"),
    (lambda: Solver(OPERATOR, preconditioner="ilu"), ValueError, "unknown preconditioner 'ilu'.*'line-ssor'"),
    (lambda: Solver(OPERATOR, algorithm="gmres"), ValueError, "unknown algorithm 'gmres'"),
    (lambda: Solver(OPERATOR, dtype="float16"), ValueError, "unknown dtype 'float16'"),
    (lambda: Solver(OPERATOR, arch="gpu"), ValueError, "unknown arch 'gpu'"),
    (lambda: Solver(Operator(GRID, kh=1e-40), dtype="float32"), ValueError, "beyond the range of float32"),
    (lambda: taipcg.solve(OPERATOR, spoilt(1), tol=1e-3), TypeError, "unknown option 'tol'.*rtol"),
]


@pytest.mark.parametrize(("call", "kind", "message"), BAD_CALLS, ids=[case[2] for case in BAD_CALLS])
def test_bad_calls(cpu, call, kind, message):
    with pytest.raises(kind, match=message):
        call()


BAD_SOLVES = [
    ({"f": spoilt(np.nan)}, ValueError, r"f is NaN at index \(1, 2, 3\)"),
    ({"f": spoilt(-np.inf).astype(np.float32)}, ValueError, r"f is -inf \(infinity\) at index \(1, 2, 3\)"),
    ({"f": np.ma.masked_equal(spoilt(0), 0)}, ValueError, r"f is NaN at index \(1, 2, 3\)"),
    ({"x0": spoilt(np.nan)}, ValueError, r"x0 is NaN at index \(1, 2, 3\)"),
    ({"f": spoilt(1).T}, ValueError, r"f has shape \(5, 4, 3\), but needs shape \(3, 4, 5\); it looks transposed"),
    ({"x0": np.ones(60)}, ValueError, "x0 has shape"),
    ({"f": spoilt(1) * 1j}, TypeError, "f is complex"),
    ({"f": None}, TypeError, "f needs real numbers"),
    ({"rtol": np.nan}, ValueError, "rtol is nan"),
    ({"atol": -1}, ValueError, "atol is -1"),
    ({"maxiter": 1e3}, TypeError, "maxiter needs an integer"),
    ({"callback": True}, TypeError, "callback needs a function"),
    ({"out": np.ones(GRID.shape, int)}, TypeError, "out has dtype int"),
    ({"out": np.broadcast_to(1.0, GRID.shape)}, ValueError, "out is read-only"),
]


@pytest.mark.parametrize(("arguments", "kind", "message"), BAD_SOLVES, ids=[case[2] for case in BAD_SOLVES])
def test_bad_solves_lose_nothing(arch, arguments, kind, message):
    solver, f, out = Solver(OPERATOR), noise(GRID.shape), np.full(GRID.shape, 7.0)
    expected = solver.solve(f).u
    with pytest.raises(kind, match=message):
        solver.solve(**{"f": f, "out": out, **arguments})
    assert (out == 7).all()
    np.testing.assert_allclose(solver.solve(f).u, expected, rtol=1e-10)


def test_a_solution_outside_the_dtypes_range_is_refused(arch):
    with pytest.raises(ValueError, match="of order 1e50, outside the range of float32"):
        taipcg.solve(OPERATOR, np.full(GRID.shape, 1e50), dtype="float32")


@pytest.mark.parametrize(
    ("m", "nz", "cause"), [(4096, 128, "index limit"), (10**6, 1, "index limit"), (1024, 128, "memory")]
)
def test_a_grid_too_large_is_refused_before_anything_is_allocated(monkeypatch, m, nz, cause):
    monkeypatch.setattr("taipcg._limits.available_memory", lambda: 2**31)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            Solver(taipcg.problems.nwp(m, nz), arch="cpu")
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()
