import functools
import os
import shutil
from pathlib import Path

import hypothesis
import pytest
from processes import ROOT, run
from vulkan import start_fewer_groups

from taipcg._cli import probe
from taipcg._device import runtime
from taipcg._device.backend import program, ti

ARCHS = ("cpu", "vulkan", "cuda")
collect_ignore = ["ranks/on_ranks"]  # test_mpi.py runs these under mpiexec

hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(hypothesis.HealthCheck)
)
hypothesis.settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A process has one back end at a time, and a change recompiles every kernel, so each gets its own worker."""

    def arch_of(item):
        return item.callspec.params.get("arch", "cpu") if hasattr(item, "callspec") else "cpu"

    items.sort(key=lambda item: ARCHS.index(arch_of(item)))
    for item in items:
        if arch_of(item) != "cpu":
            item.add_marker(pytest.mark.slow)
        if {"arch", "cpu"} & set(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group(arch_of(item)))


def _use(arch):
    if reason := _why_missing(arch):
        required = arch in os.environ.get("TAIPCG_REQUIRE", "cpu").split()
        (pytest.fail if required else pytest.skip)(reason)
    if program() is not None and runtime.Device("auto").arch != arch:
        ti.reset()
    if arch == "vulkan":
        start_fewer_groups()
    runtime.Device(arch)
    return arch


_why_missing = functools.cache(probe.why_missing)


@pytest.fixture(params=ARCHS)
def arch(request):
    """Each back end in turn, running, so that a solver with arch="auto" joins it."""
    return _use(request.param)


@pytest.fixture
def cpu():
    return _use("cpu")


@pytest.fixture(scope="session")
def data():
    if "TAIPCG_DATA" not in os.environ:
        pytest.skip("TAIPCG_DATA does not name a folder of real data")
    return Path(os.environ["TAIPCG_DATA"])


@pytest.fixture
def stand_in(tmp_path):
    """The folder of a CUDA driver that executes nothing."""
    if not shutil.which("gcc"):
        pytest.skip("needs gcc to build the stand-in for CUDA's driver")
    run("gcc", "-shared", "-fPIC", "-w", "-o", tmp_path / "libcuda.so", ROOT / "tests/support/cuda_stand_in.c")
    shutil.copy(tmp_path / "libcuda.so", tmp_path / "libnvidia-ml.so.1")
    return str(tmp_path)
