"""Makes a software Vulkan device several times faster on small problems: `fewer_groups.c` says how."""

import ctypes
import functools
import os
import shutil
import sys
import tempfile

from processes import ROOT, run

LOADER = "libvulkan.so.1"


@functools.cache
def start_fewer_groups():
    """Call it before Taichi opens the loader. Without Linux and gcc it does nothing, and the tests take longer."""
    if sys.platform != "linux" or not shutil.which("gcc"):
        return
    loader = run("gcc", f"-print-file-name={LOADER}").stdout.strip()
    if not os.path.isabs(loader):
        return
    with tempfile.TemporaryDirectory() as folder:
        wrapper = os.path.join(folder, LOADER)
        run("gcc", "-shared", "-fPIC", f"-Wl,-soname,{LOADER}", "-o", wrapper, ROOT / "tests/fewer_groups.c")
        ctypes.CDLL(wrapper).pass_on_to(ctypes.CDLL(loader).vkGetInstanceProcAddr)
