"""Whether a back end works, tried in a process of its own: a process has one back end, and a bad driver can crash."""

import subprocess
import sys

_TRIAL = """
import sys, numpy, taipcg
try:
    operator = taipcg.problems.nwp(2, 2)
    u = taipcg.solve(operator, numpy.ones((2, 2, 2)), preconditioner="line", arch=sys.argv[1]).u
except RuntimeError as error:
    sys.exit(str(error))
sys.exit(0 if numpy.allclose(u, 1) else "it gave a wrong answer")
"""
_SECONDS = 120


def why_missing(arch: str) -> str | None:
    """None if a small solve on `arch` gives the right answer, else the reason."""
    try:
        trial = subprocess.run([sys.executable, "-c", _TRIAL, arch], capture_output=True, text=True, timeout=_SECONDS)
    except subprocess.TimeoutExpired:
        return f"it did not answer in {_SECONDS} s"
    if trial.returncode == 0:
        return None
    return (trial.stderr.strip().splitlines() or [f"it crashed with status {trial.returncode}"])[-1]
