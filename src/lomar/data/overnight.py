"""Whether a log's jobs run on from one episode into the next."""

import logging
from dataclasses import replace

import numpy as np

from lomar.data.tables import Table
from lomar.errors import InputError, flag, refuse
from lomar.matching import Edges, Problem
from lomar.text import counted

log = logging.getLogger(__name__)


def with_period(problem: Problem, table: Table, keep_running: bool | None) -> Problem:
    """None leaves it as a model's problem has it; a new problem frees every place when an episode ends."""
    if not (problem.keep_running if keep_running is None else flag("dataset.keep_running", keep_running)):
        warn_of_overruns(table)
        return replace(problem, period=0.0)
    edges = table.edges
    if not edges.timed:
        refuse("dataset.keep_running", "true", f"false, as {table.path} has no durations")
    first = edges.time[edges.first_arrival[:-1]]
    last = edges.time[edges.first_arrival[1:] - 1]
    for episode in np.flatnonzero(first[1:] < last[:-1])[:1]:
        earlier, later = table.episode_names[episode : episode + 2]
        raise InputError(
            f"With dataset.keep_running, times must go on from one episode to the next, but in {table.path} "
            f"{later!r} begins before {earlier!r} has ended. Give times with their dates, and one stream's days alone."
        )
    gaps = np.diff(first)
    if problem.keep_running or not gaps.any():
        return replace(problem, period=problem.period or float(last[0] - first[0]) or 1.0)
    return replace(problem, period=float(np.median(gaps[gaps > 0])))


def overruns(edges: Edges) -> int:
    """The arrivals whose jobs still run when the next episode begins. Episodes whose times overlap have none."""
    if not edges.timed:
        return 0
    first = edges.time[edges.first_arrival[:-1]]
    last = edges.time[edges.first_arrival[1:] - 1]
    if len(first) < 2 or not (first[1:] > last[:-1]).all():
        return 0
    over = edges.time[edges.arrival] + edges.duration > np.append(first[1:], np.inf).repeat(edges.sizes)
    return len(np.unique(edges.arrival[over]))


def warn_of_overruns(table: Table) -> None:
    if count := overruns(table.edges):
        log.warning(
            "%s: the jobs of %s of %s outlast their episode, and still run when the next begins. Each episode "
            "begins with every place free, so those places count twice. Set dataset.keep_running=true to keep them.",
            *(table.path, f"{count:,}", counted(len(table.edges.time), "arrival")),
        )
