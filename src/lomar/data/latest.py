"""A log's latest days as a sample to fit to, with those before a change brought into line with those since."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from lomar.data.base import Stream
from lomar.data.changes import find_changes, find_stubs
from lomar.data.ending import ending_together
from lomar.data.episodic import POOL_EPISODES, of_present_items
from lomar.data.known_times import timed_edges
from lomar.data.levels import Levels, item_levels, weight_factors
from lomar.data.rosters import usual_capacities
from lomar.data.tables import Table
from lomar.data.tuning import REFITTED
from lomar.errors import InputError, whole
from lomar.matching import Clock, Edges, Instances, Problem, SparseInstances
from lomar.matching.shifts import Shift


@dataclass(frozen=True)
class Latest:
    table: Table  # the days that were taken, as the log has them
    sample: Instances  # its problem has the `n_arrivals` and the clock to play the next day with
    since: int = 0  # the day of `table` with which the log last changed; 0 if it did not
    stubs: Sequence[str] = ()  # the days among them that were left out, as they were cut short


def latest_days(
    table: Table, problem: Problem, end: int | None = None, count: int | None = None, seed: int = 0
) -> Latest:
    """The `count` days before day `end`, or else before the log ends. The table has the items of `problem`.

    A day's times may be NaN, if the clock cannot read them.
    """
    table = table if end is None else days_of(table, 0, end)
    stubs = find_stubs(table.edges.lengths, _timed_edges(table, problem.clock).progress)
    whole_days = np.flatnonzero(~stubs)
    count = REFITTED.days(table.edges.sizes[whole_days]) if count is None else whole("days", count)
    left_out = [table.episode_names[day] for day in np.flatnonzero(stubs) if day > whole_days[-count:][0]]
    table = table.days(whole_days[-count:])
    _check_edges(table, table.edges)
    capacities = table.capacities
    overall = _clock(table, 1)  # counting up to 1 never beats a clock
    cuts = find_changes(_timed_edges(table, overall), problem.n_choices)
    spans = list(itertools.pairwise([0, *cuts, table.edges.n_episodes]))
    periods = [days_of(table, *span) for span in spans]

    n_arrivals = int(np.median(periods[-1].edges.lengths))
    timed = problem.clock or _clock(table, n_arrivals)
    clocks = [_own_clock(overall, period) if cuts and overall else overall for period in periods]
    clocks = clocks if timed else [None] * len(periods)
    problem = replace(problem, n_arrivals=n_arrivals, clock=clocks[-1] or problem.clock)
    if capacities is not None:
        problem = replace(problem, capacity=usual_capacities(capacities))

    *older, newest = (
        of_present_items(instances_of(period, problem, clock, first))
        for period, clock, (first, _) in zip(periods, clocks, spans, strict=True)
    )
    rng = Stream.SAMPLE.rng(seed)
    if older:
        levels = item_levels(newest.edges, problem.n_choices)
        older = [_in_line(period, newest, levels, rng) for period in older]
    sample = SparseInstances.joined([*older, newest])
    _check_edges(table, sample.edges)
    return Latest(table, sample, spans[-1][0], left_out)


def latest_of_pool(table: Table, problem: Problem, seed: int = 0) -> Latest:
    """Episodes of the usual length, drawn from a log that is one long run of arrivals."""
    edges = table.edges
    length = problem.horizon("A pool")
    _check_edges(table, edges)
    fitting = REFITTED.most_edges * len(edges.progress) // (length * len(edges.item))
    count = min(POOL_EPISODES, max(REFITTED.fewest_days, fitting))
    drawn = edges.arrivals(Stream.SAMPLE.rng(seed).integers(len(edges.progress), size=count * length), [length] * count)
    return Latest(table, SparseInstances(problem, drawn, torch.arange(count)))


def days_of(table: Table, first: int, end: int) -> Table:
    """From day `first` up to day `end`."""
    numbers = np.arange(table.edges.n_episodes)[first:end]
    return table if len(numbers) == table.edges.n_episodes else table.days(numbers)


def instances_of(table: Table, problem: Problem, clock: Clock | None, first_id: int) -> Instances:
    """All the table's days, with their own capacities, and their progress by `clock`."""
    ids = first_id + torch.arange(table.edges.n_episodes)
    edges = ending_together(_timed_edges(table, clock), table, problem)
    return SparseInstances(problem, edges, ids, capacities=table.capacities)


def _timed_edges(table: Table, clock: Clock | None) -> Edges:
    """On a day without times, among days that have them, arrivals come evenly."""
    if not (clock and table.times and table.times.dated == clock.dated):
        return table.edges
    if not (untimed := np.isnan(table.times.values)).any():
        return timed_edges(table, clock)
    times = table.times
    table = table.copy()
    table.times = times._replace(values=np.nan_to_num(times.values))
    edges = timed_edges(table, clock)
    evenly = (edges.position + 0.5) / edges.lengths.repeat(edges.lengths)
    return edges._replace(progress=np.where(untimed, evenly, edges.progress))


def _check_edges(table: Table, edges: Edges) -> None:
    if not len(edges.item):
        raise InputError(
            f"{table.path} has nothing to fit to from {table.episode_names[0]!r} to {table.episode_names[-1]!r}: "
            "every weight is 0, or is for an item that is absent."
        )


def _clock(table: Table, n_arrivals: int) -> Clock | None:
    """Of the days that have times."""
    if not (
        table.times and len(timed := np.flatnonzero(~np.isnan(table.times.values[table.edges.first_arrival[:-1]])))
    ):
        return None
    days = table if len(timed) == table.edges.n_episodes else table.days(timed)
    assert days.times is not None
    return Clock.fit(days.edges, days.times.values, n_arrivals, days.times.dated, days.times.dayfirst)


def _own_clock(overall: Clock, period: Table) -> Clock:
    """With the origin of the clock of all days, which a few days would give poorly."""
    assert period.times is not None
    times = period.times.values
    first = times[period.edges.first_arrival[:-1]].repeat(period.edges.lengths)
    timed = ~np.isnan(times)
    return overall.moved_towards(times[timed], first[timed]) if timed.any() else overall


def _in_line(older: Instances, newest: Instances, levels: Levels, rng: np.random.Generator) -> Instances:
    """The `older` days as they would have been with the traffic of the `newest`, and with its `levels`."""
    edges = older.edges
    problem = older.problem
    weight = edges.weight * weight_factors(item_levels(edges, problem.n_choices), levels)[edges.item]
    edges = edges._replace(weight=np.minimum(weight, problem.numpy().w_max[edges.item]))
    traffic = float(np.median(newest.edges.lengths) / np.median(edges.lengths))
    kept = len(older) if traffic <= 1 else REFITTED.days(edges.sizes * traffic)  # merging must not fill the memory
    return Shift(traffic=traffic).of(
        SparseInstances(problem, edges, older.ids, capacities=older.capacities)[-kept:], rng
    )
