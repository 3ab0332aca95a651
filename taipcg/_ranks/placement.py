"""A rank's share of its node, and what a launcher tells a process before MPI starts."""

import os
from typing import NamedTuple

# For MPICH and Intel MPI, and for Open MPI. Slurm's number of ranks on a node is only an upper limit.
JOB_SIZES = "PMI_SIZE", "OMPI_COMM_WORLD_SIZE"
NODE_SIZES = "MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE"
_ON_NODE = (
    ("MPI_LOCALRANKID", NODE_SIZES[0]),
    ("OMPI_COMM_WORLD_LOCAL_RANK", NODE_SIZES[1]),
    ("SLURM_LOCALID", "SLURM_NTASKS_PER_NODE"),
)


class Seat(NamedTuple):
    in_job: int  # the rank in MPI.COMM_WORLD
    on_node: int
    neighbours: int  # the ranks on the node, with this one
    cores: list[int]
    is_crowded: bool  # other ranks run on those cores too

    @classmethod
    def among(cls, in_job: int, on_node: int, allowed: list[list[int]]) -> "Seat":
        """Given the cores that each rank of the node may use. Ranks that may use the same ones divide them."""
        cores = allowed[on_node]
        turn, rivals = allowed[:on_node].count(cores), allowed.count(cores)
        start, end = (len(cores) * n // rivals for n in (turn, turn + 1))
        return cls(in_job, on_node, len(allowed), cores[start : max(end, start + 1)], rivals > len(cores))

    @classmethod
    def from_launcher(cls, in_job: int) -> "Seat | None":
        """For a communicator that holds only some of the job, and so cannot count the ranks on the node."""
        for names in _ON_NODE:
            on_node, neighbours = (os.environ.get(name, "") for name in names)
            if on_node.isdigit() and neighbours.isdigit() and int(on_node) < int(neighbours):
                seat = cls.among(in_job, int(on_node), [allowed_cores()] * int(neighbours))
                is_bound = allowed_cores() != allowed_cores(os.getppid())
                return seat._replace(cores=allowed_cores(), is_crowded=False) if is_bound else seat
        return None


def allowed_cores(process: int = 0) -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(process))
    return list(range(os.cpu_count() or 1))


def launched(names: tuple[str, ...]) -> int:
    """A number of ranks, from the launcher's variables."""
    return max(int(text) if (text := os.environ.get(name, "")).isdigit() else 1 for name in names)
