"""Inputs that are given as a rank's part, or read from files."""

import tracemalloc
from types import MappingProxyType

import netCDF4
import numpy as np
import pytest
import reference
import spheres
import xarray as xr
from cf_data import clean, expected
from manual import run_page
from reference import assert_close, noise

import taipcg

PLANE, LEVELS = reference.cartesian(np.arange(21.0), np.arange(14.0), (True, False)), np.arange(5) / 10
SHAPE = (4, 13, 20)


def arguments(local=(slice(None),) * 3):
    fields = {"kx": np.exp(noise(SHAPE, 1)), "active": noise(SHAPE, 2) > -1.5, "c": np.abs(noise(SHAPE, 3))}
    fields["fixed"] = np.where(np.arange(20) + noise(SHAPE) > 19, 2.0, np.nan)
    top, south = noise(SHAPE[1:])[local[1:]], noise((4, 20))[local[::2]]
    boundary = {"top": taipcg.Robin(1.0, top), "south": taipcg.Dirichlet(south), "north": taipcg.Neumann(0.5)}
    return {name: field[local] for name, field in fields.items()} | {"boundary": boundary}


def assert_solves(solver, system):
    f = system.balanced(noise(system.shape))
    u = system.solve(f)
    np.testing.assert_allclose(
        solver.solve(f[solver.local], rtol=1e-11).u, u[solver.local], 0, 1e-7 * np.nanmax(abs(u))
    )


@pytest.mark.parametrize("given", ["parts", "wholes"])
def test_an_operator_on_a_split_grid(comm, given):
    system = reference.discretise(PLANE, LEVELS, **arguments())
    part = system.operator.grid.split(comm, system.active)
    operator = taipcg.Operator(part, **(arguments(part.local) if given == "parts" else arguments()))
    assert_solves(taipcg.Solver(operator, comm=comm), system)
    u = noise(SHAPE) * system.active
    assert_close(operator.apply(u[part.local]), (system.matrix @ u.ravel()).reshape(SHAPE)[part.local], 1e-12)
    assert_close(operator.rhs(u[part.local]), system.rhs(u)[part.local], 1e-12)


@pytest.mark.ranks(7)
@pytest.mark.parametrize("mesh", [PLANE.mesh, taipcg.meshes.cubed_sphere(5), spheres.voronoi(1)], ids=repr)
def test_parts_cover_the_grid_once_and_have_its_geometry_and_fluxes(comm, mesh):
    grid = taipcg.Grid(mesh, LEVELS)
    part, u, count = grid.split(comm), noise(grid.shape), np.zeros(grid.shape)
    count[part.local] = 1
    assert (comm.allreduce(count) == 1).all()
    for own, whole in zip((part.volumes, *part.centres), (grid.volumes, *grid.centres), strict=True):
        assert_close(np.broadcast_to(own, part.shape), np.broadcast_to(whole, grid.shape)[part.local], 1e-14)

    boundary = {"sides": taipcg.Dirichlet(1.0)} if mesh is PLANE.mesh else None
    own, whole = (taipcg.Operator(on, boundary=boundary).fluxes(u[on.local]) for on in (part, grid))
    assert_close(own.z, whole.z[part.local], 1e-13)
    if len(mesh.shape) == 1:
        assert_close(own.edges, whole.edges[:, np.isin(mesh.edges, part.local[1]).any(axis=1)], 1e-13)
    else:
        *first, rows, places = part.local
        assert_close(own.x, whole.x[(*first, rows, slice(places.start, places.stop + 1))], 1e-13)
        assert_close(own.y, whole.y[(*first, slice(rows.start, rows.stop + 1), places)], 1e-13)


@pytest.mark.ranks(7)
@pytest.mark.parametrize("mesh", [taipcg.meshes.gnomonic_panel(90), spheres.voronoi(3)], ids=repr)
def test_active_cells_are_shared_evenly(comm, mesh):
    grid = taipcg.Grid(mesh, LEVELS)
    lon, lat, z = grid.centres
    wet = np.broadcast_to((lon > 0) & (lat > 100 * z - 30), grid.shape)
    for local in (
        taipcg.Solver(taipcg.Operator(grid, active=wet), comm=comm).local,
        grid.split(comm, wet.sum(0)).local,
    ):
        assert wet[local].sum() <= 1.08 * wet.sum() / comm.size


def test_a_product_stays_matrix_free_only_if_the_ranks_share_a_profile(comm):
    part = taipcg.Grid(PLANE.mesh, LEVELS).split(comm)
    solver = taipcg.Solver(taipcg.Operator(part, c=1.0))
    for step, form in ((0.0, "matrix-free"), (1.0, "stored" if comm.size > 1 else "matrix-free")):
        kv = np.zeros(SHAPE)
        kv[part.local] = (np.arange(1, 5)[:, None, None] + step * comm.rank) * np.exp(noise(SHAPE[1:]))[part.local[1:]]
        solver.update(taipcg.Operator(part, kv=kv[part.local], c=1.0))
        assert form in repr(solver)
        assert_solves(solver, reference.discretise(PLANE, LEVELS, kv=comm.allreduce(kv), c=1.0))


def test_an_update_on_the_whole_grid_keeps_the_parts(comm):
    system = reference.discretise(PLANE, LEVELS, **arguments())
    solver = taipcg.Solver(taipcg.Operator(system.operator.grid, c=1.0), comm=comm)
    local = solver.local
    solver.update(system.operator)
    assert solver.local == local
    assert_solves(solver, system)


@pytest.mark.parametrize("in_files", [False, True])
def test_conductances(comm, folder, in_files):
    wet = noise(SHAPE, 4) > -1
    faces = [np.exp(noise(np.subtract(SHAPE, shorter), 5)) for shorter in np.eye(3, dtype=int)[::-1]]
    system = reference.from_conductances(*faces, diagonal=0.1, active=wet)
    faces[0] = np.where(wet[..., 1:], faces[0], np.nan)
    if in_files:
        for number, array in enumerate([*faces, wet]):
            np.save(folder / f"{comm.rank}.{number}.npy", array)
        *faces, wet = (np.load(folder / f"{comm.rank}.{number}.npy", mmap_mode="r") for number in range(4))
    assert_solves(taipcg.Solver(taipcg.Operator.from_conductances(*faces, diagonal=0.1, active=wet), comm=comm), system)


def from_map(path):
    return np.load(path.with_suffix(".npy"), mmap_mode="r")


def from_xarray(path):
    with xr.open_dataset(path) as file:
        return file.k


@pytest.mark.ranks(7)
@pytest.mark.parametrize("reader", ["map", "xarray", "netCDF4"])
def test_no_rank_holds_a_whole_field_of_a_file(comm, folder, reader):
    mesh = spheres.voronoi(4) if reader == "xarray" else taipcg.meshes.gnomonic_panel(48)
    grid, path = taipcg.Grid(mesh, np.arange(1001) / 1e5), folder / "k.nc"
    k, top = np.multiply.outer(np.exp(noise(1000)), np.exp(noise(mesh.shape))), {"top": taipcg.Dirichlet(1.0)}
    if comm.rank == 0:
        np.save(path.with_suffix(".npy"), k)
        xr.DataArray(k, name="k").to_netcdf(path)
    comm.Barrier()
    f = np.ones(grid.split(comm).shape)
    expected = taipcg.solve(taipcg.Operator(grid.split(comm), kv=k, boundary=top), f, maxiter=1, check=False).u
    tracemalloc.start()
    with netCDF4.Dataset(path) as file:
        kv = file["k"] if reader == "netCDF4" else from_map(path) if reader == "map" else from_xarray(path)
        operator = taipcg.Operator(grid, kv=kv, boundary=top)
    u = taipcg.solve(operator, f, comm=comm, maxiter=1, check=False).u
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < k.nbytes or comm.size == 1
    assert_close(u, expected, 1e-9)


@pytest.mark.parametrize("reader", ["xarray", "xarray, edited", "netCDF4 for writing", "netCDF4 in memory", "netCDF4"])
def test_an_operator_is_safe_from_what_happens_to_its_inputs(comm, folder, reader):
    path, k, value = folder / f"{comm.rank}.nc", np.exp(noise(SHAPE)), noise(SHAPE[1:], 1)
    xr.Dataset({"k": (("a", "b", "c"), k), "value": (("b", "c"), value)}).to_netcdf(path)
    np.save(path.with_suffix(".npy"), k)
    system = reference.discretise(PLANE, LEVELS, kh=k, kv=k, boundary={"top": taipcg.Dirichlet(value)})
    if "xarray" in reader:
        file = xr.open_dataset(path)
    elif "memory" in reader:
        file = netCDF4.Dataset("no file", memory=path.read_bytes())
    else:
        file = netCDF4.Dataset(path, "a" if "writing" in reader else "r")
    with file:
        kh, top = file["k"], file["value"]
        if "edited" in reader:
            kh[0] = k[0]
        boundary = MappingProxyType({"top": taipcg.Dirichlet(top)})
        operator = taipcg.Operator(system.operator.grid, kh=kh, kv=from_map(path), boundary=boundary)
        if "xarray" in reader or "writing" in reader:
            kh[0], top[0] = 100, 100
    assert_solves(taipcg.Solver(operator, comm=comm), system)


def test_a_file_with_one_time_is_left_unread(comm, folder):
    clean().expand_dims("time").to_netcdf(folder / f"{comm.rank}.nc")
    with xr.open_dataset(folder / f"{comm.rank}.nc") as file:
        taipcg.Solver(taipcg.Operator(taipcg.Grid.from_xarray(clean()), kh=file.k), comm=comm)
        assert not file.k.variable._in_memory or comm.size == 1


def test_labelled_arrays_in_another_order(comm):
    file = clean()
    grid, turned = taipcg.Grid.from_xarray(file), file.roll(lon=5, roll_coords=True).transpose("lon", "z", "lat")
    part = grid.split(comm, turned.f.notnull())
    top = {"top": taipcg.Dirichlet(turned.surface)}
    operator = taipcg.Operator(part, kh=turned.k, kv=1e6, c=0.5, active=turned.f.notnull(), boundary=top)
    f = file.f[part.local].transpose()
    u = taipcg.solve(operator, f, rtol=1e-11).u
    assert u.dims == f.dims
    assert_close(u.transpose(), expected(file)[part.local], 1e-7)

    solver = taipcg.Solver(operator)
    whole = solver.gather(solver.solve(turned.f, rtol=1e-11).u)
    assert_close(comm.bcast(whole), expected(file), 1e-7)


@pytest.mark.ranks(7)
def test_the_manuals_examples(comm, folder, monkeypatch):
    monkeypatch.chdir(folder)
    run_page("mpi.md")
