"""The time of whole training runs against those of a release, turn about. Keep the machine idle.

    python benchmarks/whole_runs.py RELEASE LOG ... [--rounds 2] [--set KEY=VALUE] [--decisions] [--keep DIR]

RELEASE is the unpacked source of an earlier one, whose engine has been compiled by a run. A LOG is `default`, for the
run of `make train`; a folder with a log.parquet and an items.csv; or a name such as catalogue or mbeaflw.
With --decisions, each source's `Matcher` is then timed too, with the model that this source trained.
"""

import argparse
import json
import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from logs import dataset_of, overrides_of
from real_size import write_log
from serving import ROOT, arrivals_of, command_in

PASSES = 41  # over the arrivals, for each source
DECIDE = """
import pickle, sys, time
from lomar import Matcher
matcher, arrivals = Matcher.load(sys.argv[1]), pickle.loads(open(sys.argv[2], "rb").read())
for _ in sys.stdin:
    matcher.reset()
    began = time.perf_counter()
    for weights, when in arrivals:
        matcher.step(weights, time=when)
    print(len(arrivals) / (time.perf_counter() - began), flush=True)
"""


def seconds(source: Path, settings: list[str], out: Path) -> float:
    command = command_in(source, "train", *settings, f"hydra.run.dir={out}")
    began = time.perf_counter()
    subprocess.run(**command | {"env": command["env"] | {"WANDB_MODE": "offline"}}, capture_output=True, check=True)
    return time.perf_counter() - began


def share_of_opt(run: Path) -> float:
    test = json.loads((run / "metrics.json").read_text())["test"]
    return test["lomar"]["avg"] / test["opt"]["avg"]


def decisions_a_second(sources: Sequence[Path], runs: Sequence[Path], arrivals: Path) -> list[float]:
    """The median of each source. They take turns after every pass, as a machine's speed changes within seconds."""

    def rate(side: Any) -> float:
        print(file=side.stdin, flush=True)
        return float(side.stdout.readline())

    with ExitStack() as running:
        sides = []
        for source, run in zip(sources, runs, strict=True):
            command, pipe = [sys.executable, "-c", DECIDE, run / "model.ckpt", arrivals], subprocess.PIPE
            env = os.environ | {"PYTHONPATH": str(source / "src")}
            sides.append(running.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=env)))
        rates = [[rate(side) for side in sides] for _ in range(PASSES)]
    return [statistics.median(own) for own in zip(*rates, strict=True)]


def compare(log: str, given: argparse.Namespace, scratch: Path) -> None:
    name, sources, settings = Path(log).name, (given.release.resolve(), ROOT), given.set
    if log != "default":  # as a file, since the release may lack the dataset
        log = log if Path(log).is_dir() else str(write_log(dataset_of(log).table, scratch / "log"))
        settings = [*overrides_of(log), *settings]
    rounds = [[scratch / f"{side}{number}" for side in ("release", "ours")] for number in range(given.rounds)]
    times = [[seconds(source, settings, run) for source, run in zip(sources, runs, strict=True)] for runs in rounds]
    (theirs, ours), shares = map(min, zip(*times, strict=True)), [share_of_opt(run) for run in rounds[0]]
    earned = f"{shares[1]:.4f} of OPT against {shares[0]:.4f}"
    print(f"{name}: {ours:.1f} s against {theirs:.1f} s, x {ours / theirs:.2f}; {earned}", flush=True)
    if given.decisions and log != "default":
        (arrivals := scratch / "arrivals").write_bytes(pickle.dumps(arrivals_of(dataset_of(log), 3000)))
        theirs, ours = decisions_a_second(sources, rounds[0], arrivals)
        print(f"{name}: {ours:,.0f} decisions a second against {theirs:,.0f}, x {ours / theirs:.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", type=Path, metavar="RELEASE")
    parser.add_argument("logs", nargs="+", metavar="LOG")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a setting for all runs")
    parser.add_argument("--decisions", action="store_true")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the runs here")
    given = parser.parse_args()
    print("Targets against c0b3100: x 0.6 for default, mbeaflw and catalogue, and x 1.5 decisions on catalogue")
    with tempfile.TemporaryDirectory() as scratch:
        for log in given.logs:
            compare(log, given, Path(given.keep or scratch, Path(log).name).resolve())


if __name__ == "__main__":
    main()
