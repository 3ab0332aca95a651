"""A Taichi model that owns its runtime and keeps its state on the device. Writes gravity_waves.png.

Linear shallow-water waves cross a shelf. The implicit midpoint rule conserves their energy at any time step, and
leaves one Helmholtz equation for the mean height over each step.
"""

import importlib
import importlib.util
import os

import numpy as np
from matplotlib.figure import Figure

import taipcg

os.environ.setdefault("TI_SKIP_VERSION_CHECK", "ON")
ti = importlib.import_module("taichi" if importlib.util.find_spec("taichi") else "quadrants")
ti.init(arch=ti.cuda, default_fp=ti.f64)  # falls back to the CPU

N, DX, DT, GRAVITY, STEPS = 128, 4e3, 100.0, 9.81, 200
grid = taipcg.Grid(taipcg.meshes.cartesian(*[DX * np.arange(N + 1)] * 2), [0, 1])
x, y, _ = (part / (N * DX) for part in grid.centres)
depths = np.broadcast_to(2200 - 1800 * np.tanh((x + 0.3 * y - 0.8) * 15), grid.shape)
solver = taipcg.Solver(taipcg.Operator(grid, kh=GRAVITY * (DT / 2) ** 2 * depths, c=1.0))

Field = ti.types.ndarray(ndim=3)
depth, height, mean_height, source, east, north = (ti.ndarray(ti.f64, grid.shape) for _ in range(6))
depth.from_numpy(depths.copy())
height.from_numpy(np.exp(-((x - 0.35) ** 2 + (y - 0.5) ** 2) / 0.05**2))


@ti.func
def face_depth(depth: ti.template(), j, i, dj, di):
    """The harmonic mean, as the operator takes it."""
    return 2 / (1 / depth[0, j, i] + 1 / depth[0, j + dj, i + di])


@ti.kernel
def predict(height: Field, east: Field, north: Field, source: Field):
    """`east` and `north` are transports through each cell's far faces; those at the walls stay zero."""
    for k, j, i in height:
        outflow = east[k, j, i] - east[k, j, (i - 1) % N] + north[k, j, i] - north[k, (j - 1) % N, i]
        source[k, j, i] = height[k, j, i] - DT / 2 * outflow / DX


@ti.kernel
def correct(mean: Field, depth: Field, height: Field, east: Field, north: Field) -> ti.f64:
    """Finish the step, and return the energy."""
    energy = 0.0
    for k, j, i in height:
        height[k, j, i] = 2 * mean[k, j, i] - height[k, j, i]
        energy += GRAVITY * height[k, j, i] ** 2
        for transport, dj, di in ti.static(((east, 0, 1), (north, 1, 0))):
            if j + dj < N and i + di < N:
                below = face_depth(depth, j, i, dj, di)
                transport[k, j, i] -= DT * GRAVITY * below * (mean[k, j + dj, i + di] - mean[k, j, i]) / DX
                energy += transport[k, j, i] ** 2 / below
    return energy * DX**2 / 2


energies, iterations, snapshot = [], [], None
for step in range(1, STEPS + 1):
    predict(height, east, north, source)
    iterations.append(solver.solve(source, x0=mean_height, out=mean_height, rtol=1e-10).iterations)
    energies.append(correct(mean_height, depth, height, east, north))
    if step == 12:
        snapshot = height.to_numpy()[0]

drift = np.array(energies) / energies[0] - 1
print(f"{STEPS} steps on {solver.arch}, {np.mean(iterations):.1f} iterations each; energy drift {abs(drift).max():.1e}")
figure = Figure(figsize=(11, 4.2), layout="constrained")
waves, budget = figure.subplots(1, 2)
reach = np.abs(snapshot).max()
image = waves.imshow(snapshot, origin="lower", extent=[0, N * DX / 1e3] * 2, cmap="RdBu_r", vmin=-reach, vmax=reach)
waves.set(title="Height after 20 minutes (m); the east is shallow", xlabel="x (km)", ylabel="y (km)")
figure.colorbar(image)
budget.plot(DT * np.arange(1, STEPS + 1) / 3600, drift)
budget.set(title="Relative change in energy", xlabel="hours")
figure.savefig("gravity_waves.png", dpi=100)
print("Wrote gravity_waves.png")
