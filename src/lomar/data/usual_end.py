"""Finding the time by which a log's episodes clearly end, to suggest it as `dataset.until`."""

import math
from typing import NamedTuple

import numpy as np

from lomar.data.ending import day_starts_of, ending_together, has_times_of_day, late_arrivals, with_end
from lomar.data.overnight import overruns
from lomar.data.tables import Table
from lomar.matching import Problem
from lomar.timing.ending import DailyEnd
from lomar.timing.units import DAY, MINUTE, per_second

FEWEST_EPISODES = 5
CLOSE = 0.1  # of a usual episode's length: how far the usual last arrival may be from the latest of all
SPARE = 0.5  # of that gap, which is left beyond the latest for days to come
ROUND_TIME = 5 * MINUTE
LEAST_SAVING = 0.005


class UsualEnd(NamedTuple):
    until: str  # as the setting is written
    problem: Problem  # with that end
    saving: float  # the share of the hedge that it saves, if each edge were taken while the expert held nothing


def usual_end(days: Table, problem: Problem) -> UsualEnd | None:
    """Of these `days`, which must include no test day. None unless the end is clear, allowed, and of some use."""
    edges = days.edges
    if not (edges.timed and days.times) or edges.n_episodes < FEWEST_EPISODES:
        return None
    if problem.has_end or problem.keep_running or overruns(edges):
        return None
    form = days.times.form
    times = days.times.values / per_second(form.unit or "s") if form.since_1970 else days.times.values
    first, last = times[edges.first_arrival[:-1]], times[edges.first_arrival[1:] - 1]
    if not (length := float(np.median(last - first))) > 0:
        return None
    until = _time_of_day(last, length, day_starts_of(days)) if has_times_of_day(form) else _number(last, length)
    if until is None:
        return None
    ending = with_end(problem, days, until)
    if late_arrivals(days, ending).any() or (saving := _saving(days, ending)) < LEAST_SAVING:
        return None
    return UsualEnd(until, ending, saving)


def _beyond(last: np.ndarray, length: float, step: float) -> float | None:
    """A multiple of `step` that is a little later than all the `last` arrivals, if those lie close together."""
    gap = last.max() - np.median(last)
    steps = math.floor(round((last.max() + SPARE * gap) / step, 6))  # as 13 // 0.1 is 129
    return (steps + 1) * step if gap <= CLOSE * length else None


def _number(last: np.ndarray, length: float) -> str | None:
    until = _beyond(last, length, step=10.0 ** math.floor(math.log10(length / 100)))
    return None if until is None else f"{until:.12g}"


def _time_of_day(last: np.ndarray, length: float, day_starts: int | None) -> str | None:
    """Episodes that were not cut by time may end on either side of midnight."""
    dawn = last[0] % DAY - DAY / 2 if day_starts is None else day_starts
    if (until := _beyond((last - dawn) % DAY + dawn, length, ROUND_TIME)) is None:
        return None
    time = round(min(until, dawn + DAY)) % DAY
    return str(DailyEnd(time, time))


def _saving(days: Table, problem: Problem) -> float:
    """A job's hedge is w_max for each of the shortest jobs that the expert could start while it lasts."""
    edges = ending_together(days.edges, days, problem)
    assert problem.d_min is not None
    d_min, w_max = problem.d_min[edges.item], problem.w_max[edges.item]
    bounded = (d_min > 0) & np.isfinite(w_max) & np.isfinite(edges.duration)
    left = problem.until - edges.time[edges.arrival]
    whole, cut = (
        np.ceil(lasting[bounded] / d_min[bounded]) @ w_max[bounded]
        for lasting in (edges.duration, np.minimum(edges.duration, left))
    )
    return float(1 - cut / whole) if whole else 0.0
