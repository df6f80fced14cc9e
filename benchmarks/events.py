"""What events cost, and what they add to a decision that has none. Keep the machine idle.

    python benchmarks/events.py RELEASE [--rounds 5]

RELEASE is the unpacked source of an earlier one, whose decisions are timed turn about with ours, on the same models.
Each event is then timed early in an episode, and a hundred times as far into it.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from serving import ROOT

from lomar import Matcher

QUICK = ["trainer.max_steps=2", "batch_size=2", "report=false", "logger=csv", "dataset.days=20"]
MODELS = {"without durations": "dataset=dispatch", "with durations": "dataset=rentals"}
EARLY, LATE = 1000, 100_000  # arrivals before the events
EVENTS = 300
DECIDE = """
import sys, time
import numpy as np
from lomar import Matcher
matcher = Matcher.load(sys.argv[1])
names, rng = matcher.item_names, np.random.default_rng(0)
top = float(min(matcher.problem.w_max))
weights = [{names[item]: top * rng.random() for item in rng.choice(len(names), 4, False)} for _ in range(300)]
timed = matcher.problem.d_min is not None
options = [{"time": 6 + t / 25, "duration": 2.0} if timed else {} for t in range(300)]
best = 1.0
for _ in range(100):
    matcher.reset()
    began = time.perf_counter()
    for own, more in zip(weights, options):
        matcher.step(own, **more)
    best = min(best, (time.perf_counter() - began) / 300)
print(best)
"""


def run(source: Path, *arguments: str | Path) -> str:
    environment = os.environ | {"PYTHONPATH": str(source / "src")}
    return subprocess.run(
        [sys.executable, *arguments], env=environment, check=True, capture_output=True
    ).stdout.decode()


def seconds_of_events(model: Path, arrivals: int) -> dict[str, float]:
    """Of each kind, the median, after this many arrivals that all had ids."""
    matcher = Matcher.load(model, max_ahead=math.inf)
    first, second, *_ = matcher.item_names
    matcher.set_capacity({first: EVENTS, second: EVENTS})
    job = {"weights": {first: 2.0, second: 1.0}, "duration": 2.0}
    for number in range(arrivals):
        matcher.step(**job, time=float(number), id=number)
    now = arrivals + 10.0
    events: dict[str, Callable[[str], object]] = {
        "quote": lambda key: matcher.quote(**job, time=now),
        "end": lambda key: matcher.end(key, now + 5),
        "decline": matcher.decline,
        "reassign": lambda key: matcher.reassign(key, first),
        "set_capacity": lambda key: matcher.set_capacity({first: EVENTS + int(key)}),
        "cancel": matcher.cancel,
    }
    times: dict[str, list[float]] = {name: [] for name in events}
    for key in map(str, range(EVENTS)):
        matcher.step(**job, time=now, id=key, force=first)
        for name, event in events.items():
            began = time.perf_counter()
            event(key)
            times[name].append(time.perf_counter() - began)
    return {name: float(np.median(own)) for name, own in times.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", type=Path, metavar="RELEASE")
    parser.add_argument("--rounds", type=int, default=5)
    given = parser.parse_args()
    release = given.release.resolve()
    with tempfile.TemporaryDirectory() as scratch:
        for name, dataset in MODELS.items():
            model = Path(scratch, dataset.partition("=")[2])
            run(release, release / "train.py", dataset, *QUICK, f"hydra.run.dir={model}")
            rounds = [
                [float(run(source, "-c", DECIDE, model)) for source in (release, ROOT)] for _ in range(given.rounds)
            ]
            theirs, ours = np.min(rounds, 0) * 1e6
            print(f"a decision {name}: {ours:.1f} us against {theirs:.1f}, x {ours / theirs:.2f} (at most x 1.1)")
        early, late = (seconds_of_events(model, arrivals) for arrivals in (EARLY, LATE))
    for name in early:
        print(f"{name}: {1e6 * early[name]:.0f} us, and x {late[name] / early[name]:.2f} after {LATE:,} arrivals")


if __name__ == "__main__":
    main()
