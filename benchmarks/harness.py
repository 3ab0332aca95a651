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


def spe10_rock():
    if "TAIPCG_DATA" not in os.environ:
        raise Missing("needs TAIPCG_DATA to name a folder that holds spe10/model2.npz")
    return dict(np.load(Path(os.environ["TAIPCG_DATA"]) / "spe10/model2.npz"))


def reservoir(kh, kv):
    """SPE10's cells, with u = 1 on the south face and 0 on the north."""
    nz, ny, nx = kh.shape
    grid = taipcg.Grid(taipcg.meshes.cartesian(20 * np.arange(nx + 1), 10 * np.arange(ny + 1)), -2 * np.arange(nz + 1))
    return taipcg.Operator(grid, kh=kh, kv=kv, boundary={"south": taipcg.Dirichlet(1), "north": taipcg.Dirichlet(0)})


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
