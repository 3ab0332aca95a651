"""What the benchmarks share: problems, clocks, fresh processes and result files."""

import concurrent.futures
import json
import multiprocessing
import os
import platform
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

import taipcg

RESULTS = Path(__file__).parent / "results"


class Missing(Exception):
    """Something that a measurement needs is not there."""


class Run(NamedTuple):
    u: np.ndarray
    setups: list[float]
    solves: list[float]
    iterations: int
    peak_bytes: float


def noise(shape):
    return np.random.default_rng(0).standard_normal(shape)


def data_file(name):
    if "TAIPCG_DATA" not in os.environ:
        raise Missing(f"needs TAIPCG_DATA to name a folder that holds {name}")
    return Path(os.environ["TAIPCG_DATA"]) / name


def voronoi_sphere(cells, radius=1.0):
    """The Voronoi cells of a Fibonacci spiral of points: nearly all hexagons."""
    n = np.arange(cells)
    lon, lat = np.pi * (1 + 5**0.5) * n, np.arcsin(1 - (2 * n + 1) / cells)
    points = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
    hull = ConvexHull(points)
    triangle, corner = np.nonzero(hull.neighbors > np.arange(len(hull.simplices))[:, None])
    edges = hull.simplices[triangle[:, None], (corner[:, None] + [1, 2]) % 3]
    vertices = hull.equations[:, :3]
    lengths = 2 * np.arcsin(np.linalg.norm(vertices[triangle] - vertices[hull.neighbors[triangle, corner]], axis=1) / 2)
    distances = 2 * np.arcsin(np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1) / 2)
    areas = np.bincount(edges.ravel(), np.repeat(lengths * distances / 4, 2))
    return taipcg.meshes.unstructured(
        areas * radius**2, edges, lengths * radius, distances * radius, radius, centres=np.degrees([lon, lat])
    )


def timed(function, *arguments, **options):
    began = time.perf_counter()
    value = function(*arguments, **options)
    return value, time.perf_counter() - began


def in_new_process(function, *arguments):
    """So that each measurement has its own peak memory, back end and threads."""
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _system_value(path, key):
    lines = Path(path).read_text().splitlines() if Path(path).exists() else []
    return next((line.split(":")[1].strip() for line in lines if line.startswith(key)), None)


def peak_bytes():
    """This process's peak resident memory, on Linux."""
    return 1024 * float((_system_value("/proc/self/status", "VmHWM") or "nan").split()[0])


def save(name, results, folder):
    processor = _system_value("/proc/cpuinfo", "model name") or platform.processor()
    folder.mkdir(parents=True, exist_ok=True)
    machine = f"{processor}, {os.cpu_count()} cores, {platform.system()}"
    (folder / f"{name}.json").write_text(json.dumps({"machine": machine, "results": results}, indent=1))
    print(f"Wrote {folder / name}.json")
