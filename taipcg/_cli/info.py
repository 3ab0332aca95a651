"""`taipcg info`: versions, and the back ends that work."""

import argparse
import platform
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata

from .._choices import ARCHS
from .probe import why_missing


def run(options: argparse.Namespace) -> None:
    print(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}")
    for package in ("taipcg", "taichi", "quadrants"):
        for distribution in list(metadata.distributions(name=package))[:1]:
            print(package, distribution.version)
    archs = [arch for arch in ARCHS if arch != "auto"]
    with ThreadPoolExecutor() as pool:
        for arch, reason in zip(archs, pool.map(why_missing, archs), strict=True):
            print(f"{arch}: {reason or 'works'}")
