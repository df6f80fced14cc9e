"""What it costs that places come back: against a plain decision, and as places grow. Keep the machine idle.

python benchmarks/returning.py
"""

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from serving import arrivals_of
from steps import fitting_of

from lomar import Matcher
from lomar.evaluation.scoring import Account

ROUNDS = 5
# Items and arrivals. A day of rentals has places in proportion to its arrivals.
TENFOLD = [((100, 3000), (100, 30_000)), ((10, 3000), (10, 30_000))]
RHOS = (0.8, 1.0, 0.99)  # the guard binds all day at the second, and for a part of it at the last

Job = Callable[[], int]  # it returns how many decisions it made


def ratio(first: Job, second: Job) -> float:
    """Of the processor's time for one decision, turn about."""

    def seconds(job: Job) -> float:
        began = time.process_time()
        decisions = job()
        return (time.process_time() - began) / decisions

    return statistics.median(seconds(first) / seconds(second) for _ in range(ROUNDS))


@cache
def fitted(dataset: str, n_items: int, n_arrivals: int) -> Any:
    sizes = f"dataset.n_items={n_items}", f"dataset.n_arrivals={n_arrivals}"
    return fitting_of([f"dataset={dataset}", "dataset.days=7", *sizes])


@cache
def timed_arrivals(size: tuple[int, int]) -> list[tuple[Any, ...]]:
    """A whole day of rentals, as the arguments of `Matcher.step`."""
    dataset = fitted("rentals", *size).trial.dataset
    edges = dataset.test([0]).edges
    weights = [own for own, _ in arrivals_of(dataset, len(edges.time))]
    durations = edges.duration[edges.first_edge[:-1]].tolist()
    return [(own, ..., *when) for own, *when in zip(weights, edges.time.tolist(), durations, strict=True)]


def matcher_of(model: Any, rho: float) -> Matcher:
    return Matcher(model, model.problem, replace(model.promise, rho=rho))


def decide(matcher: Matcher, arrivals: Sequence[tuple[Any, ...]]) -> int:
    matcher.reset()
    for arrival in arrivals:
        matcher.step(*arrival)
    return len(arrivals)


def serving(size: tuple[int, int], rho: float) -> Job:
    return partial(decide, matcher_of(fitted("rentals", *size).model, rho), timed_arrivals(size))


def serving_plainly(size: tuple[int, int], rho: float, with_times: bool) -> Job:
    """The same arrivals, without durations, meet as many items."""
    timed, plain = (fitted(dataset, *size).model for dataset in ("rentals", "ads"))
    names = dict(zip(timed.problem.names, plain.problem.names, strict=True))
    scale = float(plain.problem.w_max.min() / timed.problem.w_max.max())
    weights = [{names[item]: weight * scale for item, weight in own.items()} for own, *_ in timed_arrivals(size)]
    times = plain.problem.clock.time_at(np.linspace(0, 1, len(weights))).tolist()
    arrivals = [(own, ..., when if with_times else None) for own, when in zip(weights, times, strict=True)]
    return partial(decide, matcher_of(plain, rho), arrivals)


def playing(size: tuple[int, int], rho: float) -> Job:
    """In a batch, where no Python runs between two decisions."""
    fitting = fitted("rentals", *size)
    model, day = fitting.model, fitting.trial.dataset.test([0])

    def play() -> int:
        Account(model.policy, model.expert, replace(model.promise, rho=rho), fitting.trial.engine).play(day)
        return len(day.edges.time)

    return play


def described(size: tuple[int, int], rho: float) -> str:
    model = fitted("rentals", *size).model
    matcher = matcher_of(model, rho)
    refused = statistics.mean(matcher.step(*arrival).source != "policy" for arrival in timed_arrivals(size))
    return f"{size[0]} items of {model.problem.capacity.mean():.0f} places ({refused:.0%} of the advice refused)"


def report(small: tuple[int, int], large: tuple[int, int], rho: float) -> None:
    print(f"rho {rho}, from {described(small, rho)} to {described(large, rho)}")
    served, played = (ratio(job(large, rho), job(small, rho)) for job in (serving, playing))
    print(f"  Ten times the places cost a decision x {served:.2f} (at most 1.5), and in a batch x {played:.2f}")
    for with_times, kind in ((True, "with its time"), (False, "with no time")):
        plain = serving_plainly(small, rho, with_times)
        few, many = (ratio(serving(size, rho), plain) for size in (small, large))
        print(f"  A decision costs x {few:.2f} and x {many:.2f} of a plain one {kind} (at most 2)", flush=True)


if __name__ == "__main__":
    for rho in RHOS:
        for small, large in TENFOLD:
            report(small, large, rho)
