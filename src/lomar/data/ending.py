"""`dataset.until`: the time from which no episode of a log has arrivals."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from lomar.data.tables import Table
from lomar.data.tables.periods import Period
from lomar.data.tables.recorded import SERVED_DAY_STARTS, recorded_options
from lomar.errors import InputError, refuse
from lomar.matching import Edges, Problem
from lomar.timing.ending import DailyEnd
from lomar.timing.form import TimeForm
from lomar.timing.timeline import Timeline
from lomar.timing.units import DAY

KEY = "dataset.until"
NO_END = (math.inf, "inf")

log = logging.getLogger(__name__)


def with_end(problem: Problem, table: Table, until: Any) -> Problem:
    """None leaves it as a model's problem has it. The table's arrivals are not checked."""
    if until in NO_END:
        return replace(problem, until=math.inf, daily_end=None)
    if until is not None:
        if not (table.edges.timed and table.times):
            refuse(KEY, until, f"null, as {table.path} has no durations, and only jobs that end are guarded by it")
        form = table.times.form
        if (time := _time_of_day(until, form)) is None:
            problem = replace(problem, until=_instant(until, form), daily_end=None)
            if form.dated:
                log.warning("%s=%s has a date, so the model takes no arrival on any later day.", KEY, until)
        else:
            problem = _with_daily_end(problem, table, time)
    if problem.has_end and problem.keep_running:
        raise InputError(
            f"{KEY} does not go with dataset.keep_running: arrivals after the end would meet the jobs that run on, "
            f"which voids the promise. Set {KEY}=inf, or dataset.keep_running=false."
        )
    return problem


def setting_of(problem: Problem, form: TimeForm) -> str:
    """The value of `dataset.until` that gives this problem's end, for times in this form."""
    if problem.daily_end:
        return str(problem.daily_end)
    if not (form.dated and problem.has_end):
        return repr(problem.until).removesuffix(".0")
    return str(
        np.datetime_as_string(np.datetime64(round(problem.until), "s"), timezone="UTC" if form.clock else "naive")
    )


def has_times_of_day(form: TimeForm) -> bool:
    return form.dated or form.since_1970


def day_starts_of(table: Table) -> int | None:
    """In seconds after midnight; None unless the table was cut by its times, or served by a model whose log was."""
    if not table.origin.by_time:
        return (recorded_options(table.path) or {}).get(SERVED_DAY_STARTS)
    reading = table.origin.reading
    return Period.of(reading.period, reading.day_starts).shift


def check_end(table: Table, problem: Problem) -> None:
    """Refuse an arrival at the end of its episode, or past it."""
    if not problem.has_end:
        return
    form = table.times.form if table.times else TimeForm()
    cause = f"{KEY}={setting_of(problem, form)}"
    if problem.daily_end and not has_times_of_day(form):
        raise InputError(f"{table.path} has no dates or times of day that can be read, which {cause} needs.")
    if (late := late_arrivals(table, problem)).any():
        arrival = int(late.argmax())
        episode = table.episode_names[table.edges.first_arrival.searchsorted(arrival, "right") - 1]
        raise InputError(
            f"{table.path}: arrival {table.arrivals[arrival].as_py()!r} of episode {episode!r} does not come before "
            f"{cause}, which voids the promise. Give a later end, or leave such arrivals out; there are {late.sum():,}."
        )


def late_arrivals(table: Table, problem: Problem) -> np.ndarray:
    """[A] which come at the end of their episode, or past it."""
    if not (problem.daily_end and table.times):
        return table.edges.time >= problem.until
    instants, walls = _ends(table, problem.daily_end).repeat(table.edges.lengths, 1)
    return (table.edges.time >= instants) | (table.times.values >= walls)


def without_late(table: Table, problem: Problem) -> Table:
    """Of a shifted table, in which a day may have borrowed arrivals that come after its end."""
    late = ending_together(table.edges, table, problem).time >= problem.until
    if not (late.any() and table.times):
        return table
    kept = np.flatnonzero(~late)
    edges = table.edges.arrivals(kept, np.add.reduceat(~late, table.edges.first_arrival[:-1]))
    times = table.times._replace(values=table.times.values[kept])
    table = table.copy()
    table.edges = edges
    table.times = times
    table.arrivals = table.arrivals.take(kept)
    return table


def ending_together(edges: Edges, table: Table, problem: Problem) -> Edges:
    """The table's `edges`, with each episode moved so that its own end falls on the one `until` that a batch has."""
    if problem.daily_end is None:
        return edges
    moves = problem.until - _ends(table, problem.daily_end)[0]
    return edges._replace(time=edges.time + moves.repeat(edges.lengths))


def _ends(table: Table, daily: DailyEnd) -> np.ndarray:
    """[2, B] each episode's `End`. A remembered day whose local times were lost ends after its last arrival."""
    assert table.times is not None
    edges = table.edges
    first = edges.first_arrival[:-1]
    days = edges.time[first], table.times.values[first], edges.time[edges.first_arrival[1:] - 1]
    ends = [
        (last + 1, math.inf) if math.isnan(local) else daily.after(instant, local, table.times.form)
        for instant, local, last in zip(*(own.tolist() for own in days), strict=True)
    ]
    return np.array(ends, float).T


def _with_daily_end(problem: Problem, table: Table, time: int) -> Problem:
    assert table.times is not None
    known = problem.daily_end
    day_starts = day_starts_of(table)
    if known and known.time == time and day_starts in (None, known.day_starts):
        return problem
    daily = DailyEnd(time, time if day_starts is None else day_starts)
    instant, wall = _ends(table, daily)[:, 0].tolist()
    # The stress test writes a batch's times as they are, and gives them an offset only if the zone has a name.
    return replace(problem, until=instant if table.times.form.clock.zone else wall, daily_end=daily)


def _time_of_day(until: Any, form: TimeForm) -> int | None:
    """In seconds after midnight; None if it is some other time."""
    readings = TimeForm(dated=True).readings(until) if isinstance(until, str) else []
    if not readings or readings[0].has_date:
        return None
    seconds, fraction, offset = readings[0].moment
    if not has_times_of_day(form):
        refuse(KEY, until, "a number, as the log's times are numbers with no date")
    if fraction or offset is not None:
        refuse(KEY, until, "a time of day on the local clock, in whole seconds and with no offset, such as '22:00'")
    return seconds % DAY


def _instant(until: Any, form: TimeForm) -> float:
    try:
        stamp = Timeline(form).stamp(until, None)
    except InputError:
        dated = "a time of day such as '22:00', in quotes if it is in a YAML file, or a date with its time"
        expected = dated if form.dated else "a number, as the log's times are"
        refuse(KEY, until, f"{expected}; or inf, for no end")
    lacks_the_offset = form.dated and stamp.offset is None and form.clock.offsets
    return stamp.instant - form.clock.offsets[0] if lacks_the_offset else stamp.instant
