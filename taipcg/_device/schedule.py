"""How the work on a block of columns maps to the hardware.

A worker handles one block at a time, bottom to top. On a CPU it is a thread, and the block's columns are its vector
lanes. On a GPU it is a warp, with a thread per column.
"""

from dataclasses import dataclass
from typing import Any

from .backend import ti

GPU_BLOCK = 128


@dataclass(frozen=True)
class Schedule:
    on_cpu: bool
    width: int  # columns in a block
    lanes: int  # columns that one thread handles at once
    slots: int  # iterations of the parallel loop given to one worker
    unroll: int  # gathered links whose loads are in flight together

    @property
    def threads(self) -> int:
        """How many of a worker's slots do any work."""
        return self.width // self.lanes

    @property
    def team(self) -> int:
        """How many workers can wait for each other inside a kernel."""
        return 1 if self.on_cpu else GPU_BLOCK // self.width

    @property
    def most_workers(self) -> int:
        # 4,096 warps fill a large GPU, and bound the scratch that each worker needs.
        return ti.lang.impl.current_cfg().cpu_max_num_threads if self.on_cpu else 4096

    @property
    def spacing(self) -> int:
        """Iterations of the parallel loop given to a thread that works alone, and not as a lane of a block."""
        return self.slots if self.on_cpu else 1

    def workers(self, blocks: int) -> int:
        """How many workers share `blocks` blocks: whole teams only, since a barrier waits for a whole team."""
        return -(-max(1, min(blocks, self.most_workers)) // self.team) * self.team


# Taichi never gives a CPU thread fewer than 512 iterations, so workers lie 512 slots apart.
_CPU = Schedule(on_cpu=True, width=16, lanes=16, slots=512, unroll=1)
_GPU = Schedule(on_cpu=False, width=32, lanes=1, slots=32, unroll=4)


def current_schedule() -> Schedule:
    return _CPU if ti.lang.impl.current_cfg().arch == ti.cpu else _GPU


class _AtCompileTime:
    """Lets a module-level kernel read, as constants, the schedule of the runtime that compiles it."""

    def __getattr__(self, name: str) -> Any:
        return getattr(current_schedule(), name)


SCHEDULE: Any = _AtCompileTime()
