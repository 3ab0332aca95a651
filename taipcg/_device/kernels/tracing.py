"""The decorator of every kernel, which sets how Taichi traces it and leaves the host program's kernels alone."""

import functools
from collections.abc import Callable
from typing import Any

from ..backend import NAME, ti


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


def kernel(function: Callable[..., Any]) -> Any:
    """`ti.kernel`, with 32-bit literals even if the host program has chosen `default_ip=ti.i64`."""
    compiled = ti.kernel(function)
    if NAME == "taichi":
        _trace_quickly(compiled._primal)

    @functools.wraps(function)
    def launch(*arguments: Any) -> Any:
        runtime = ti.lang.impl.get_runtime()
        chosen, runtime.default_ip = runtime.default_ip, ti.i32
        try:
            return compiled(*arguments)
        finally:
            runtime.default_ip = chosen

    return launch
