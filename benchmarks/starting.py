"""What starting costs, against a release, turn about. Keep the machine idle.

    python benchmarks/starting.py RELEASE [--rounds 2] [--python PYTHON]

RELEASE is the unpacked source of an earlier one. The default run is timed with an empty cache and then with a full one,
and the difference is the compiler's. Then a new process loads that run's model, and makes one decision. PYTHON, such as
that of an install for serving alone, runs that process for this source.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from serving import ROOT
from whole_runs import seconds

DECIDE = """
import re, sys
from lomar import Matcher
matcher = Matcher.load(sys.argv[1])
matcher.step([0.5] * matcher.problem.n_items)
print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6, flush=True)
"""
FIGURES = {
    "compiling, in seconds": "at most x 0.6",
    "the default run once that is done, in seconds": "at most x 1",
    "to the first decision, in seconds": "at most x 0.5",
    "memory then, in MB": "under 250",
}


def first_decision(python: str, source: Path, run: Path) -> tuple[float, float]:
    """The seconds until it is made, and the most memory so far."""
    environment = os.environ | {"PYTHONPATH": str(source / "src")}
    began = time.perf_counter()
    with subprocess.Popen([python, "-c", DECIDE, run], env=environment, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        memory = float(process.stdout.readline())
        return time.perf_counter() - began, memory


def measured(python: str, source: Path) -> list[float]:
    with tempfile.TemporaryDirectory() as scratch, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=scratch):
        cold = seconds(source, [], Path(scratch, "cold"))
        warm = seconds(source, [], Path(scratch, "warm"))
        starts = [first_decision(python, source, Path(scratch, "warm")) for _ in range(3)]
    return [cold - warm, warm, *np.min(starts, 0)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", type=Path, metavar="RELEASE")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--python", default=sys.executable)
    given = parser.parse_args()
    sides = (sys.executable, given.release.resolve()), (given.python, ROOT)
    theirs, ours = np.min([[measured(*side) for side in sides] for _ in range(given.rounds)], 0)
    for (figure, target), own, other in zip(FIGURES.items(), ours, theirs, strict=True):
        print(f"{figure}: {own:.1f} against {other:.1f}, x {own / other:.2f} ({target})")


if __name__ == "__main__":
    main()
