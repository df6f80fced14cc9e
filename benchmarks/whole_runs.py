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
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from logs import dataset_of, overrides_of
from real_size import write_log
from serving import ROOT, arrivals_of, command_in

from lomar.machine.threads import shares

STRETCHES = 50  # of a day
DECIDE = """
import pickle, sys, time
from lomar import Matcher
matcher, arrivals = Matcher.load(sys.argv[1]), pickle.loads(open(sys.argv[2], "rb").read())
for line in sys.stdin:
    first, last = map(int, line.split())
    if not first:
        matcher.reset()
    began = time.perf_counter()
    for weights, when in arrivals[first:last]:
        matcher.step(weights, time=when)
    print(time.perf_counter() - began, flush=True)
"""


def seconds(source: Path, settings: list[str], out: Path) -> float:
    command = command_in(source, "train", *settings, f"hydra.run.dir={out}")
    began = time.perf_counter()
    subprocess.run(**command | {"env": command["env"] | {"WANDB_MODE": "offline"}}, capture_output=True, check=True)
    return time.perf_counter() - began


def share_of_opt(run: Path) -> float:
    test = json.loads((run / "metrics.json").read_text())["test"]
    return test["lomar"]["avg"] / test["opt"]["avg"]


def deciding(sources: Sequence[Path], runs: Sequence[Path], arrivals: Path, day: Sequence[range]) -> np.ndarray:
    """[3 days, stretches, sources] seconds. The sources take turns often, as a machine's speed changes in seconds."""

    def taken(side: Any, stretch: range) -> float:
        print(stretch.start, stretch.stop, file=side.stdin, flush=True)
        return float(side.stdout.readline())

    with ExitStack() as running:
        sides = []
        for source, run in zip(sources, runs, strict=True):
            command, pipe = [sys.executable, "-c", DECIDE, run / "model.ckpt", arrivals], subprocess.PIPE
            env = os.environ | {"PYTHONPATH": str(source / "src")}
            sides.append(running.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=env)))
        return np.array([[[taken(side, stretch) for side in sides] for stretch in day] for _ in range(3)])


def compare_decisions(log: str, sources: Sequence[Path], runs: Sequence[Path], scratch: Path) -> None:
    arrivals = arrivals_of(dataset_of(log), sys.maxsize - 1)
    (scratch / "arrivals").write_bytes(pickle.dumps(arrivals))
    day = shares(len(arrivals), STRETCHES)
    times = np.median(deciding(sources, runs, scratch / "arrivals", day), 0)
    for part, count in (("a whole day", len(day)), ("its first stretch, when all items are free", 1)):
        theirs, ours = day[count - 1].stop / times[:count].sum(0)
        print(f"  {part}: {ours:,.0f} decisions a second against {theirs:,.0f}, x {ours / theirs:.2f}", flush=True)


def compare(log: str, given: argparse.Namespace, scratch: Path) -> None:
    name, sources, settings = Path(log).name, (given.release.resolve(), ROOT), given.set
    if log != "default":  # as a file, since the release may lack the dataset
        log = log if Path(log).is_dir() else str(write_log(dataset_of(log).table, scratch / "log"))
        settings = [*overrides_of(log), *settings]
    rounds = [[scratch / f"{side}{number}" for side in ("release", "ours")] for number in range(given.rounds)]
    times = [[seconds(source, settings, run) for source, run in zip(sources, runs, strict=True)] for runs in rounds]
    (theirs, ours), earned = map(min, zip(*times, strict=True)), [share_of_opt(run) for run in rounds[0]]
    rewards = f"{earned[1]:.4f} of OPT against {earned[0]:.4f}"
    print(f"{name}: {ours:.1f} s against {theirs:.1f} s, x {ours / theirs:.2f}; {rewards}", flush=True)
    print("  each round:", ", ".join(f"{ours:.1f} / {theirs:.1f}" for theirs, ours in times), flush=True)
    if given.decisions and log != "default":
        compare_decisions(log, sources, rounds[0], scratch)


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
