"""The `taipcg` command."""

import argparse
import platform
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path

from ._device.probe import why_missing
from ._solvers.options import ARCHS, DTYPES
from ._solvers.result import ConvergenceError

_BAD_INPUT, _NO_CONVERGENCE, _INTERRUPTED = 2, 3, 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="taipcg", description="An elliptic solver for thin, layered domains.")
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="solve the paper's pressure problem and draw the result")
    demo.add_argument("--size", type=int, default=256, help="columns along each side (default: %(default)s)")
    demo.add_argument("--levels", type=int, default=128, help="cells in a column (default: %(default)s)")
    demo.add_argument("--arch", choices=ARCHS, default="auto", help="the back end (default: %(default)s)")
    demo.add_argument("--dtype", choices=DTYPES, default="float64", help="the precision (default: %(default)s)")
    demo.add_argument(
        "-o", "--output", type=Path, default="pressure_correction.png", help="the picture (default: %(default)s)"
    )
    commands.add_parser("info", help="list the back ends that work")
    return parser


def _info() -> None:
    print(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}")
    for package in ("taipcg", "taichi", "quadrants"):
        for distribution in list(metadata.distributions(name=package))[:1]:
            print(package, distribution.version)
    archs = [arch for arch in ARCHS if arch != "auto"]
    with ThreadPoolExecutor() as pool:
        for arch, reason in zip(archs, pool.map(why_missing, archs), strict=True):
            print(f"{arch}: {reason or 'works'}")


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        if options.command == "info":
            _info()
        else:
            from . import _demo  # Matplotlib is slow to import

            _demo.run(options.size, options.levels, options.arch, options.dtype, options.output)
    except (ValueError, RuntimeError, OSError) as error:
        print(f"taipcg: {error}", file=sys.stderr)
        return _NO_CONVERGENCE if isinstance(error, ConvergenceError) else _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0
