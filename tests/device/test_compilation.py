"""The code that Taichi generates. Nothing here runs on a GPU."""

import platform
import re
import shutil
import sys

import pytest
from processes import ROOT, python, run

from taipcg._device import backend

pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine(), backend.NAME) != ("linux", "x86_64", "taichi"),
    reason="needs Taichi on x86 Linux",
)
SOURCES = "".join(path.read_text() for path in (ROOT / "taipcg").rglob("*.py"))
KERNELS = set(re.findall(r"@kernel\ndef (\w+)", SOURCES))
VECTORISED = {"advance", "multiply", "residual", "combine", "factorise"}
VECTORISED |= {"precondition", "update_and_precondition", "relax", "restrict", "prolong", "run_passes"}
NAME = re.compile(rf"\b({'|'.join(KERNELS)})_c\d+_\d+")


def compile_every_kernel(arch, folder, suffix, **environment):
    run(sys.executable, ROOT / "tests/device/every_kernel.py", arch, cwd=folder, **environment)
    codes = [path.read_text().rstrip("\0") for path in sorted(folder.glob("*" + suffix))]
    found = [(match[1], code) for code in codes if (match := NAME.search(code))]
    assert {name for name, _ in found} == KERNELS
    return found


@pytest.mark.slow
def test_every_kernel_compiles_for_cuda_without_spills(tmp_path, stand_in):
    compiled = compile_every_kernel("cuda", tmp_path, ".ptx", LD_LIBRARY_PATH=stand_in)
    if not shutil.which("ptxas"):
        pytest.skip("the kernels compile to PTX, but there is no ptxas to assemble them")
    for name, code in compiled:
        (tmp_path / "kernel.s").write_text(code)
        report = run("ptxas", "-v", "-arch=sm_80", "-o", "kernel.cubin", "kernel.s", cwd=tmp_path).stderr
        assert set(re.findall(r"(\d+) bytes spill", report)) == {"0"}, f"{name}: {report}"


@pytest.mark.slow
def test_auto_takes_cuda_unless_its_driver_is_broken(stand_in):
    script = "import taipcg; print(taipcg.Solver(taipcg.problems.nwp(2, 2)).arch)"
    assert python(script, LD_LIBRARY_PATH=stand_in).stdout == "cuda\n"
    assert python(script, LD_LIBRARY_PATH=stand_in, FAKE_CUDA_INIT_ERR="100").stdout == "cpu\n"


@pytest.mark.slow
def test_cpu_kernels_work_in_vector_lanes(tmp_path):
    for name, code in compile_every_kernel("cpu", tmp_path, ".ll"):
        if name in VECTORISED:
            assert re.search(r"store <\d+ x (float|double)>", code), name
            assert len(re.findall(r"store (float|double)", code)) < 4, name
            assert len(re.findall(r"= f(mul|add|sub|div)[a-z ]* (float|double)", code)) < 16, name
