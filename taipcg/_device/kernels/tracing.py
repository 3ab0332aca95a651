"""The decorator of every kernel, which sets how Taichi traces it and leaves the host program's kernels alone."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..backend import NAME, program, ti


def _position(context: Any, node: Any) -> str:
    return f'File "{context.file}", line {node.lineno + context.lineno_offset}:\n'


def _trace_quickly(primal: Any) -> None:
    """Taichi typesets the source of every expression, in case of an error. That is 40% of the time of tracing."""
    context, materialize = ti.lang.ast.ASTTransformerContext, primal.materialize

    def without_excerpts(key: Any, args: tuple[Any, ...], arg_features: Any) -> None:
        if key in primal.compiled_kernels:
            return
        arguments = list(args)
        excerpt, context.get_pos_info = context.get_pos_info, _position
        try:
            materialize(key, arguments, arg_features)
        finally:
            context.get_pos_info = excerpt
            arguments.clear()  # the tracer keeps them in a reference cycle, and so would hold their memory

    primal.materialize = without_excerpts


def _kind(value: Any) -> Any:
    """All that the compiled code depends on in an array or a constant."""
    if isinstance(value, ti.Ndarray):
        return "on the device", value.dtype, len(value.shape), value.grad is None
    return ("on the host", value.dtype, value.ndim) if isinstance(value, np.ndarray) else value


def _launch_directly(primal: Any, keys: dict[Any, Any], arguments: tuple[Any, ...]) -> None:
    """Taichi's own launch looks anew into the type of every argument, which takes longer than a small kernel."""
    pairs = zip(primal.arguments, arguments, strict=True)
    kinds = tuple(_kind(value) for one, value in pairs if one.annotation is not ti.i32 and one.annotation is not ti.f64)
    if keys.get(kinds) not in primal.compiled_kernels:
        keys[kinds] = primal.ensure_compiled(*arguments)
    compiled = primal.compiled_kernels[keys[kinds]]
    context, slot = compiled.make_launch_context(), 0
    for parameter, value in zip(primal.arguments, arguments, strict=True):
        if parameter.annotation is ti.i32:
            context.set_arg_int((slot,), int(value))
        elif parameter.annotation is ti.f64:
            context.set_arg_float((slot,), float(value))
        elif isinstance(value, ti.Ndarray) and value.grad is not None:
            context.set_arg_ndarray_with_grad((slot,), value.arr, value.grad.arr)
        elif isinstance(value, ti.Ndarray):
            context.set_arg_ndarray((slot,), value.arr)
        elif isinstance(value, np.ndarray):
            assert value.flags.c_contiguous
            context.set_arg_external_array_with_shape((slot,), value.ctypes.data, value.nbytes, value.shape, 0)
        else:
            continue  # a constant of the compiled kernel
        slot += 1
    running = program()
    running.launch_kernel(running.compile_kernel(running.config(), running.get_device_caps(), compiled), context)


def kernel(function: Callable[..., Any]) -> Any:
    """`ti.kernel`, with 32-bit literals even if the host program has chosen `default_ip=ti.i64`.

    NumPy arrays have to be contiguous.
    """
    compiled = ti.kernel(function)
    keys: dict[Any, Any] = {}
    is_direct = NAME == "taichi" and "return" not in function.__annotations__
    if NAME == "taichi":
        _trace_quickly(compiled._primal)

    @functools.wraps(function)
    def launch(*arguments: Any) -> Any:
        runtime = ti.lang.impl.get_runtime()
        chosen, runtime.default_ip = runtime.default_ip, ti.i32
        try:
            return _launch_directly(compiled._primal, keys, arguments) if is_direct else compiled(*arguments)
        finally:
            runtime.default_ip = chosen

    return launch
