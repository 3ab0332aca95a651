"""A small, clean CF dataset, with the reference system that it stands for."""

import numpy as np
import reference
import xarray as xr

import taipcg

LON, LAT, DEPTH = np.linspace(0, 360, 13), np.linspace(-90, 90, 7), np.array([0, 1e3, 2e3, 3e3, 4e3])


def clean():
    shape, dims = (4, 6, 12), ("z", "lat", "lon")
    f = np.where(reference.noise(shape, 1) > -1, np.round(reference.noise(shape), 2), np.nan)
    variables = {"f": (dims, f), "k": (dims, 1e12 * 2.0 ** np.round(reference.noise(shape, 2)))}
    variables["surface"] = dims[1:], reference.noise(shape[1:], 3)
    coordinates = {
        "z": ("z", -DEPTH[1:] + 500, {"units": "m", "positive": "up"}),
        "lat": ("lat", LAT[1:] - 15, {"units": "degrees_north"}),
        "lon": ("lon", LON[1:] - 15, {"units": "degrees_east"}),
    }
    return xr.Dataset(variables, coordinates)


def expected(file):
    options = {"kh": file.k.values, "kv": 1e6, "c": 0.5, "active": np.isfinite(file.f.values)}
    boundary = {"top": taipcg.Dirichlet(file.surface.values)}
    return reference.discretise(reference.lonlat(LON, LAT), -DEPTH, **options, boundary=boundary).solve(file.f.values)


def relabel(file, name, values=None, **attributes):
    attributes = {key: value for key, value in (file[name].attrs | attributes).items() if value is not None}
    return file.assign_coords({name: (name, file[name].values if values is None else np.asarray(values), attributes)})
