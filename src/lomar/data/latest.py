"""A log's latest days as a sample to fit to, with those before a change brought into line with those since."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from lomar.data.base import Stream
from lomar.data.changes import find_changes, find_stubs
from lomar.data.episodic import POOL_EPISODES, of_present_items, timed_edges
from lomar.data.rosters import usual_capacities
from lomar.data.tables import Table
from lomar.errors import InputError, whole
from lomar.matching import Clock, Edges, Instances, Problem, SparseInstances
from lomar.matching.shifts import Shift

MOST_EDGES = 4_000_000  # by default the latest days that hold this many are taken,
FEWEST_DAYS = 10  # but at least this many
CLOCK_PRIOR = 30  # the arrivals that all the days' clock counts for, beside those of a few days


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
    count = _default_count(table.edges.sizes[whole_days]) if count is None else whole("days", count)
    left_out = [table.episode_names[day] for day in np.flatnonzero(stubs) if day > whole_days[-count:][0]]
    table = table.days(whole_days[-count:])
    _check_edges(table, table.edges)
    capacities, overall = table.capacities, _clock(table, 1)  # counting up to 1 never beats a clock
    cuts = find_changes(_timed_edges(table, overall), problem.n_items)
    spans = list(itertools.pairwise([0, *cuts, table.edges.n_episodes]))
    periods = [days_of(table, *span) for span in spans]

    n_arrivals = int(np.median(periods[-1].edges.lengths))
    timed = problem.clock or _clock(table, n_arrivals)
    clocks = [_own_clock(overall, period) if cuts and overall else overall for period in periods]
    clocks = clocks if timed else [None] * len(periods)
    problem = replace(problem, n_arrivals=n_arrivals, clock=clocks[-1] or problem.clock)
    if capacities is not None:
        problem = replace(problem, capacity=torch.from_numpy(usual_capacities(capacities)))

    *older, newest = (
        of_present_items(instances_of(period, problem, clock, first))
        for period, clock, (first, _) in zip(periods, clocks, spans, strict=True)
    )
    rng = Stream.SAMPLE.rng(seed)
    sample = SparseInstances.joined([*(_in_line(period, newest, rng) for period in older), newest])
    _check_edges(table, sample.edges)
    return Latest(table, sample, spans[-1][0], left_out)


def latest_of_pool(table: Table, problem: Problem, seed: int = 0) -> Latest:
    """Episodes of the usual length, drawn from a log that is one long run of arrivals."""
    edges, length = table.edges, problem.horizon("A pool")
    _check_edges(table, edges)
    count = min(POOL_EPISODES, max(FEWEST_DAYS, MOST_EDGES * len(edges.progress) // (length * len(edges.item))))
    drawn = edges.arrivals(Stream.SAMPLE.rng(seed).integers(len(edges.progress), size=count * length), [length] * count)
    return Latest(table, SparseInstances(problem, drawn, torch.arange(count)))


def days_of(table: Table, first: int, end: int) -> Table:
    """From day `first` up to day `end`."""
    numbers = np.arange(table.edges.n_episodes)[first:end]
    return table if len(numbers) == table.edges.n_episodes else table.days(numbers)


def instances_of(table: Table, problem: Problem, clock: Clock | None, first_id: int) -> Instances:
    """All the table's days, with their own capacities, and their progress by `clock`."""
    ids = first_id + torch.arange(table.edges.n_episodes)
    return SparseInstances(problem, _timed_edges(table, clock), ids, capacities=table.capacities)


def _timed_edges(table: Table, clock: Clock | None) -> Edges:
    """On a day without times, among days that have them, arrivals come evenly."""
    if not (clock and table.times and table.times.dated == clock.dated):
        return table.edges
    if not (untimed := np.isnan(table.times.values)).any():
        return timed_edges(table, clock)
    times, table = table.times, table.copy()
    table.times = times._replace(values=np.nan_to_num(times.values))
    edges = timed_edges(table, clock)
    evenly = (edges.position + 0.5) / edges.lengths.repeat(edges.lengths)
    return edges._replace(progress=np.where(untimed, evenly, edges.progress))


def _default_count(sizes: np.ndarray) -> int:
    return max(FEWEST_DAYS, int(sizes[::-1].cumsum().searchsorted(MOST_EDGES, "right")))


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
    """With the origin and the marks of the clock of all days, which a few days would give poorly."""
    shown, passed = np.sort(_timed_edges(period, overall).progress), np.array(overall.passed)
    come = (shown.searchsorted(passed, "left") + shown.searchsorted(passed, "right")) / 2
    return replace(overall, passed=tuple(((come + CLOCK_PRIOR * passed) / (len(shown) + CLOCK_PRIOR)).tolist()))


def _in_line(older: Instances, newest: Instances, rng: np.random.Generator) -> Instances:
    """The `older` days as they would have been with the weights and the traffic of the `newest`."""
    edges, problem = older.edges, older.problem
    weight = edges.weight * _weight_factors(edges, newest.edges, problem.n_items)[edges.item]
    edges = edges._replace(weight=np.minimum(weight, problem.w_max.numpy()[edges.item]))
    traffic = float(np.median(newest.edges.lengths) / np.median(edges.lengths))
    kept = len(older) if traffic <= 1 else _default_count(edges.sizes * traffic)  # merging must not fill the memory
    return Shift(traffic=traffic).of(
        SparseInstances(problem, edges, older.ids, capacities=older.capacities)[-kept:], rng
    )


def _weight_factors(old: Edges, new: Edges, n_items: int) -> np.ndarray:
    """[U] Each item's own factor is shrunk to the overall one, by as much as chance could account for it."""
    if not (len(old.item) and len(new.item)):
        return np.ones(n_items)
    (old_count, old_mean, noise), (new_count, new_mean, _) = (_log_weights(edges, n_items) for edges in (old, new))
    evidence = old_count * new_count / (old_count + new_count).clip(1)  # the inverse of a step's variance, by `noise`
    if not evidence.any():
        return np.full(n_items, np.exp(np.log(new.weight).mean() - np.log(old.weight).mean()))
    step = new_mean - old_mean
    overall = np.average(step, weights=evidence)
    between = max(0.0, ((evidence * (step - overall) ** 2).sum() - noise * np.count_nonzero(evidence)) / evidence.sum())
    trust = between * evidence / np.maximum(between * evidence + noise, np.finfo(float).tiny)
    return np.exp(overall + trust * (step - overall))


def _log_weights(edges: Edges, n_items: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Each item's number of edges and the mean of their ln weight; and the variance around those means."""
    values, count = np.log(edges.weight), np.bincount(edges.item, minlength=n_items)
    mean = np.bincount(edges.item, values, n_items) / count.clip(1)
    return count, mean, float(np.square(values - mean[edges.item]).sum() / (count - 1).clip(0).sum().clip(1))
