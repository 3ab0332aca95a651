"""Launches each kernel in each of its forms, so that Taichi writes their code into the current folder.

It is run as a script, with the back end's name. Values are never checked: the stand-in for CUDA computes none.
"""

import sys
from unittest import mock

import numpy as np

import taipcg
from taipcg._device.backend import ti
from taipcg._device.kernels import tracing
from taipcg._device.kernels.transfer import copy_columns
from taipcg._device.kernels.vectors import drain, overall
from taipcg._iteration import preconditioning
from taipcg._iteration.steps import DeviceSteps

arch = sys.argv[1]


def launches_of_the_segment_cycle():
    """Recorded on the CPU, since its set-up needs the results of its kernels."""
    grid, launches = taipcg.Grid(taipcg.meshes.cartesian(np.arange(17), np.arange(17)), np.arange(4)), {}
    kh = np.exp(np.random.default_rng(0).normal(0, 2, grid.shape))

    def record(primal, keys, arguments):
        kept = [(value.dtype, value.shape) if isinstance(value, ti.Ndarray) else value for value in arguments]
        launches[primal.func.__module__, primal.func.__name__] = kept
        launch(primal, keys, arguments)

    launch = tracing._launch_directly
    with mock.patch.object(tracing, "_launch_directly", record):
        taipcg.solve(taipcg.Operator(grid, kh=kh, c=0.1), kh, arch="cpu")
    return launches


recorded = launches_of_the_segment_cycle() if arch == "cuda" else {}
if arch == "cuda":
    preconditioning.suits_columns = lambda network: True
dump = "print_kernel_asm" if arch == "cuda" else "print_kernel_llvm_ir_optimized"
ti.init(arch=getattr(ti, arch), enable_fallback=False, offline_cache=False, **{dump: True})

grid = taipcg.Grid(taipcg.meshes.cartesian(np.arange(17), np.arange(17)), np.arange(4))
rough = np.exp(np.random.default_rng(0).normal(0, 2, grid.shape))
top = taipcg.Dirichlet(1.0)
product, several_terms = (
    taipcg.Operator(grid, c=0.1),
    taipcg.Operator(grid, c=0.1, boundary={"top": top, "bottom": top, "west": top}),
)
masked, layered = taipcg.Operator(grid, active=rough > 0.2), taipcg.Operator(grid, kh=rough)
forms = [
    (product, {}),
    (product, {"dtype": "float32", "algorithm": "standard"}),
    (product, {"dtype": "float32", "preconditioner": "line"}),
    (product, {"preconditioner": "line"}),
    (product, {"algorithm": "csr"}),
    (several_terms, {}),
    (masked, {"dtype": "float32"}),
    (layered, {}),
]
# The CPU's code is slow to compile, and its first and last forms hold all of its loops.
for operator, options in forms if arch == "cuda" else [forms[0], forms[1], forms[4], forms[-1]]:
    work = taipcg.Solver(operator, **options)._engine.work
    host = np.ones(grid.shape, options.get("dtype"))
    work.space.put(host, work.b, 1.0, work.mask, True)
    work.measure()
    for cycle in range(1 + (operator is layered)):
        if cycle:
            work.widen()
        steps = DeviceSteps(work)
        steps.start(1.0)
        steps.turn(0.0, 0.0)
    work.space.extent(work.u)
    work.space.get(work.u, host)

work, state = (
    taipcg.Solver(taipcg.Operator(grid, fixed=np.where(rough > 9, 1, np.nan)))._engine.work,
    ti.ndarray(ti.f64, grid.shape),
)
work.space.put(state, work.b, 1.0, work.mask, True)
work.space.get(work.u, state, 1.0, work.mask)
work.space.place(work.fixed, state)
work.space.add_sparse(work.b, work.offsets, 0)
copy_columns(work.offsets.addresses, 1, np.zeros(host.size), work.u, False)
drain(work.space.sums)
overall(1, work.space.sums)
for (module, name), arguments in recorded.items():
    getattr(sys.modules[module], name)(
        *(ti.ndarray(*value) if isinstance(value, tuple) else value for value in arguments)
    )
