"""Giving each rank on a node its own GPU. Taichi always takes the first that it can see."""

import ctypes
import os
import sys

_VISIBLE = "CUDA_VISIBLE_DEVICES"


def _count() -> int:
    """Asked of NVML, because CUDA fixes the visible devices as soon as it is asked anything."""
    try:
        nvml = ctypes.CDLL("nvml.dll" if sys.platform == "win32" else "libnvidia-ml.so.1")
    except OSError:
        return 0
    count = ctypes.c_uint(0)
    if nvml.nvmlInit_v2() == 0:
        nvml.nvmlDeviceGetCount_v2(ctypes.byref(count))
        nvml.nvmlShutdown()
    return count.value


def choice(turn: int) -> dict[str, str]:
    """The setting that hides all but one of the visible GPUs, which are dealt out in turn."""
    names = os.environ[_VISIBLE].split(",") if _VISIBLE in os.environ else list(map(str, range(_count())))
    return {_VISIBLE: names[turn % len(names)].strip()} if names else {}
