"""What it costs that places come back: in a single decision, and as a day grows. Keep the machine idle.

python benchmarks/returning.py
"""

import statistics
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from serving import arrivals_of
from steps import fitting_of

from lomar import Matcher
from lomar.evaluation.scoring import Account

ROUNDS = 7


def ratio(first: Callable[[], Any], second: Callable[[], Any]) -> float:
    """Of their times, turn about."""

    def seconds(job: Callable[[], Any]) -> float:
        began = time.perf_counter()
        job()
        return time.perf_counter() - began

    return statistics.median(seconds(first) / seconds(second) for _ in range(ROUNDS))


def decide(matcher: Matcher, arrivals: Sequence[tuple[Any, ...]]) -> None:
    matcher.reset()
    for arrival in arrivals:
        matcher.step(*arrival)


def rentals(n_items: int, n_arrivals: int) -> Any:
    return fitting_of(
        ["dataset=rentals", "dataset.days=7", f"dataset.n_items={n_items}", f"dataset.n_arrivals={n_arrivals}"]
    )


def decisions() -> None:
    """Without durations, the same arrivals meet as many items, which have room for them all."""
    timed = rentals(100, 3000)
    edges, weights = timed.trial.dataset.test([0]).edges, [own for own, _ in arrivals_of(timed.trial.dataset, 3000)]
    durations = edges.duration[edges.first_edge[:-1]].tolist()
    with_durations = [(own, ..., *when) for own, *when in zip(weights, edges.time.tolist(), durations, strict=False)]
    plain = fitting_of(["dataset=ads", "dataset.days=7", "dataset.n_items=100", "dataset.n_arrivals=3000"])
    names = dict(zip(timed.model.problem.names, plain.model.problem.names, strict=True))
    scale = float(plain.model.problem.w_max.min() / timed.model.problem.w_max.max())
    without = [({names[item]: weight * scale for item, weight in own.items()},) for own in weights]
    ours, theirs = (Matcher(own.model, own.model.problem, own.model.promise) for own in (timed, plain))
    cost = ratio(partial(decide, ours, with_durations), partial(decide, theirs, without))
    print(f"A decision with durations takes x {cost:.2f} of one without (at most 2)")


def growth() -> None:
    def playing(n_items: int, n_arrivals: int) -> Callable[[], Any]:
        fitting = rentals(n_items, n_arrivals)
        model, day = fitting.model, fitting.trial.dataset.test([0])
        return lambda: Account(model.policy, model.expert, model.promise, fitting.trial.engine).play(day)

    small = playing(100, 3000)
    for name, size in {"items and arrivals": (1000, 30_000), "arrivals and places": (100, 30_000)}.items():
        print(f"Ten times the {name} take x {ratio(playing(*size), small):.1f} to play (at most 15)")


if __name__ == "__main__":
    decisions()
    growth()
