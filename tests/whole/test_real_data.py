"""Other people's grids and models, from the folder that TAIPCG_DATA names."""

import cases
import numpy as np
import pytest
import reference
from reference import assert_close, noise

import taipcg


@pytest.mark.parametrize("preconditioner", ["multigrid", "line"])
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-7), ("float32", 1e-4)])
def test_met_office_levels_with_the_standard_atmosphere(arch, data, preconditioner, dtype, tolerance):
    levels = np.genfromtxt(data / "levels/um_L70_50t_20s_80km.csv", delimiter=",", names=True)["z_m"]
    air = np.genfromtxt(data / "levels/standard_atmosphere.csv", delimiter=",", names=True)
    density = np.exp(np.interp((levels[1:] + levels[:-1]) / 2, air["z_geometric_m"], np.log(air["rho_kg_m3"])))
    reach = (550 * 3600.0) ** 2
    system = reference.discretise(
        reference.gnomonic(16, 6371e3), levels, kh=reach * density, kv=reach * density / 4200, c=density
    )
    f = noise(system.shape) * density[:, None, None]
    result = taipcg.solve(system.operator, f, preconditioner=preconditioner, dtype=dtype, rtol=tolerance / 1e4)
    assert_close(result.u, system.solve(f), tolerance)


@pytest.mark.parametrize(
    ("name", "gap"), [("P07", 6.1e-6), ("P09", 5e-3), ("P10", 3.4e-5), ("mp6_period1_frozen", 7.3e-5)]
)
def test_modflow_heads_and_budget(arch, data, name, gap):
    model = dict(np.load(data / f"modflow/{name}.npz"))
    active, free = model["ibound"] != 0, model["ibound"] > 0
    fixed = np.where(model["ibound"] < 0, model["strt"], np.nan)
    system = reference.from_conductances(model["cr"], model["cc"], model["cv"], model["hcof"], active, fixed)
    head = taipcg.solve(system.operator, model["q"], rtol=1e-12).u
    direct_gap = np.abs(system.solve(model["q"]) - model["head_modflow"])[active].max()
    assert np.abs(head - model["head_modflow"])[active].max() <= 1.01 * direct_gap <= 1.03 * gap
    x, y, z = system.operator.fluxes(head)
    outflow = np.diff(x, axis=2) + np.diff(y, axis=1) + np.diff(z, axis=0) + model["hcof"] * head
    np.testing.assert_allclose(outflow[free], model["q"][free], rtol=0, atol=1e-8 * np.abs(x).max())


@pytest.mark.slow
def test_the_effective_permeability_of_spe10(cpu, data):
    system = cases.spe10(data)
    f, solver = np.zeros(system.shape), taipcg.Solver(system.operator)
    result = solver.solve(f)
    assert system.residual(result.u, f) <= 1e-8
    assert result.history[:26].min() <= 1e-8
    assert result.iterations <= 40
    assert solver.nbytes <= 22 * f.nbytes
    through_each_plane = system.operator.fluxes(result.u).y.sum(axis=(0, 2))
    assert through_each_plane * 2200 / (1200 * 170) == pytest.approx(58.80, abs=0.005)


def test_the_section_of_spe10_model_1(arch, data):
    rock = np.load(data / "spe10/model1.npz")
    system = reference.discretise(
        reference.cartesian(25.0 * np.arange(101), np.array([0, 25.0])),
        -2.5 * np.arange(21),
        **{"kx": rock["kx"], "ky": rock["ky"], "kv": rock["kz"]},
        boundary={"west": taipcg.Dirichlet(1.0), "east": taipcg.Dirichlet(0.0)},
    )
    f = np.zeros(system.shape)
    assert_close(taipcg.solve(system.operator, f, rtol=1e-10).u, system.solve(f), 1e-8)


@pytest.mark.parametrize("ocean", [cases.world_ocean, cases.slope])
def test_rigid_lid_pressure(arch, data, ocean):
    system = ocean(data)
    f = system.balanced(noise(system.shape))
    result = taipcg.solve(system.operator, f, rtol=1e-6)
    assert result.iterations <= 30
    assert system.residual(result.u, f) <= 1e-6
    assert_close(result.u, system.solve(f), 1e-4)
