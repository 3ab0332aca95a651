"""Small random problems with every feature of `Operator`."""

import numpy as np
import reference
from hypothesis import strategies as st

import taipcg

SIZES = st.sampled_from([1, 2, 3, 4, 5, 7, 8, 9, 12])


def _edges(rng, cells, start, end, falling):
    edges = np.append(0, np.cumsum(rng.uniform(1, 3, cells)))
    edges = start + (end - start) * (edges / edges[-1])
    return edges[::-1] if falling else edges


@st.composite
def planes(draw, rng):
    """A mesh, and its sides that can take a condition."""
    kind, nx, ny = draw(st.sampled_from(["cartesian", "cartesian", "lonlat", "gnomonic"])), draw(SIZES), draw(SIZES)
    if kind == "gnomonic":
        return reference.gnomonic(nx, 20.0), ["west", "east", "south", "north"]
    closed_x, closed_y, falling_x, falling_y = (draw(st.booleans()) for _ in range(4))
    sides = ["west", "east"] * (not closed_x) + ["south", "north"] * (not closed_y)
    if kind == "lonlat":
        lon = _edges(rng, nx, -180, 180 if closed_x else -100, falling_x)
        return reference.lonlat(lon, _edges(rng, ny, *((-90, 90) if closed_y else (-30, 50)), falling_y), 20.0), sides
    x, y = _edges(rng, nx, 0, draw(st.sampled_from([10, 100])), falling_x), _edges(rng, ny, -5, 5, falling_y)
    return reference.cartesian(x, y, (closed_x, closed_y)), sides


@st.composite
def coefficients(draw, rng, shape, forms):
    form = draw(st.sampled_from(forms))
    size = {"number": (), "profile": shape[:1], "plan": shape[1:]}.get(form, shape)
    values = np.exp(rng.normal(0, 1.5, size))
    return values * (rng.random(size) > 0.3) if form != "number" and draw(st.integers(0, 3)) == 3 else values


@st.composite
def conditions(draw, rng, face):
    value = rng.normal(size=draw(st.sampled_from([(), face])))
    robin = taipcg.Robin(rng.random(value.shape), value)
    return draw(st.sampled_from([taipcg.Dirichlet(value), taipcg.Neumann(value), robin]))


@st.composite
def systems(draw, mass=True):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    plane, sides = draw(planes(rng))
    nz = draw(st.integers(1, 5))
    shape = (nz, *plane.areas.shape)
    forms = ["number", "profile", "plan", *["field"] * draw(st.integers(0, 2))]
    given = draw(st.lists(st.sampled_from(["kh", "kv", "kx", "ky", *["c"] * mass]), unique=True))
    options = {name: draw(coefficients(rng, shape, forms)) for name in given}
    if mask_shape := draw(st.sampled_from([None, shape[1:], shape])):
        options["active"] = rng.random(mask_shape) < draw(st.sampled_from([0.5, 0.85]))
        options["active"].flat[rng.integers(options["active"].size)] = True
        for name in [name for name, value in options.items() if name != "active" and np.shape(value) == shape]:
            options[name] = np.where(options["active"], options[name], np.nan)
    if draw(st.integers(0, 3)) == 3:
        options["fixed"] = np.where(rng.random(shape) < 0.1, rng.normal(size=shape), np.nan)
    faces = {"top": shape[1:], "bottom": shape[1:]} | ({"sides": ()} if sides else {})
    faces |= {side: (nz, shape[1] if side in ("west", "east") else shape[2]) for side in sides}
    names = draw(st.lists(st.sampled_from(list(faces)), max_size=3, unique=True))
    options["boundary"] = {name: draw(conditions(rng, faces[name])) for name in names}
    return reference.discretise(plane, _edges(rng, nz, -1, 2, draw(st.booleans())), **options)
