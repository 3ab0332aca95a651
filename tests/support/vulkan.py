"""A way around a fixed cost of Taichi on Vulkan, which would take most of the time of tests on small problems."""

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
    """See `fewer_groups.c`. Call this before Taichi opens Vulkan's loader. It does nothing without Linux and gcc."""
    if sys.platform != "linux" or not shutil.which("gcc"):
        return
    loader = run("gcc", f"-print-file-name={LOADER}").stdout.strip()
    if not os.path.isabs(loader):
        return
    with tempfile.TemporaryDirectory() as folder:
        wrapper = os.path.join(folder, LOADER)
        run("gcc", "-shared", "-fPIC", f"-Wl,-soname,{LOADER}", "-o", wrapper, ROOT / "tests/support/fewer_groups.c")
        ctypes.CDLL(wrapper).pass_on_to(ctypes.CDLL(loader).vkGetInstanceProcAddr)
