"""Starting or joining the Taichi runtime, and owning arrays in it."""

import os
import sys
import threading
import weakref
from typing import Any

import numpy as np

from .._limits import TooLargeError, require_indexable
from . import threads
from .backend import NAME, PREFIX, program, quietly, ti
from .schedule import current_schedule

# Taichi's runtime is one per process, and is not thread-safe.
LOCK = threading.RLock()


def _running_arch() -> str:
    arch = ti.lang.impl.current_cfg().arch
    return "cpu" if arch == ti.cpu else str(arch.name)


def _start(arch: str) -> None:
    # Taichi counts the machine's cores, not those that this process may use.
    cores = threads.allowed_cores()
    options = {} if PREFIX + "CPU_MAX_NUM_THREADS" in os.environ else {"cpu_max_num_threads": len(cores)}
    earlier = threads.native_threads()
    try:
        with quietly():
            ti.init(arch=getattr(ti, arch), enable_fallback=False, **options)
    except RuntimeError as error:
        ti.reset()
        raise RuntimeError(f"the {arch} back end is not available here ({error}); try arch='auto'") from error
    if arch == "cpu" and options:
        threads.spread(threads.native_threads() - earlier, cores)


def _join(arch: str) -> str:
    if program() is None and arch != "auto":
        _start(arch)
    elif program() is None:
        try:
            _start("cuda")
        except RuntimeError:
            _start("cpu")
    running = _running_arch()
    if running not in ("cpu", "cuda", "vulkan"):
        raise RuntimeError(f"Taichi is running on {running}; taipcg needs cpu, cuda or vulkan")
    if arch not in ("auto", running):
        raise RuntimeError(
            f"arch={arch!r} was asked for, but Taichi is already running on {running}, and a process has one "
            f"back end at a time; pass arch='auto', or call {NAME}.reset() first, which destroys its fields"
        )
    return running


class _Array(ti.ScalarNdarray):
    device: "Device | None" = None
    nbytes = 0

    def __del__(self, is_finalizing: Any = sys.is_finalizing) -> None:  # globals may be gone at exit
        # Freeing an array of an earlier runtime would free whichever new array has its address.
        if not is_finalizing() and self.device and self.device.is_alive:
            self.device.nbytes -= self.nbytes
            super().__del__()


class Device:
    """A solver's hold on the runtime, and the count of its memory there."""

    def __init__(self, arch: str):
        self.arch = _join(arch)
        self.schedule = current_schedule()
        self.nbytes = 0
        self._process = os.getpid()
        self._runtime = weakref.ref(ti.lang.impl.get_runtime())

    @property
    def is_alive(self) -> bool:
        return os.getpid() == self._process and self._runtime() is ti.lang.impl.get_runtime() and bool(program())

    def require_alive(self) -> None:
        if os.getpid() != self._process:
            raise RuntimeError("a solver cannot be used in a forked child; use the 'spawn' start method")
        if not self.is_alive:
            raise RuntimeError("Taichi was reset or initialised again after this solver was made; make a new solver")

    def zeros(self, size: int, dtype: np.dtype) -> Any:
        require_indexable("the solver", size)
        element = {"float64": ti.f64, "float32": ti.f32, "int32": ti.i32}[dtype.name]
        try:
            array = _Array(element, (int(size),))
        except RuntimeError as error:
            needed = (self.nbytes + size * dtype.itemsize) / 1e9
            raise TooLargeError(f"the {self.arch} back end has no memory for {needed:.1f} GB or more") from error
        array.device, array.nbytes = self, int(size) * dtype.itemsize
        self.nbytes += array.nbytes
        return array

    def upload(self, host: np.ndarray) -> Any:
        host = host if host.size else np.zeros(1, host.dtype)  # an empty array aborts Vulkan
        array = self.zeros(host.size, host.dtype)
        array.from_numpy(host.ravel())
        return array
