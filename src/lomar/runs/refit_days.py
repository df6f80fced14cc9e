"""Reading the days that a model is refitted to: those that it remembers, and those of the logs that are given."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lomar.data.ending import check_end
from lomar.data.history import History, Source, dates_of, history_of
from lomar.data.known_times import with_known_times, without_stray_times
from lomar.data.lining_up import line_up
from lomar.data.remembered import recalled
from lomar.data.rosters import passing, usual_capacities
from lomar.data.seen import seen_arrivals
from lomar.data.tables import Table, read_log
from lomar.data.tables.notes import noted
from lomar.data.tables.options import Reading
from lomar.data.tables.recorded import is_export, recorded_options, tables_of
from lomar.errors import InputError
from lomar.machine.progress import phase
from lomar.matching import Problem
from lomar.model import Model
from lomar.modes import mode_of
from lomar.text import counted, listed

log = logging.getLogger(__name__)


class Log(NamedTuple):
    path: str
    items: str | None = None
    bundles: str | None = None  # by default, the model's

    @classmethod
    def of(cls, path: str | Path, items: str | Path | None = None, bundles: str | Path | None = None) -> "Log":
        """The folder of an export stands for its tables."""
        path, items, bundles = tables_of(Path(path).expanduser().absolute(), items or None, bundles or None)
        return cls(str(path), *(str(Path(own).expanduser().absolute()) if own else None for own in (items, bundles)))


def paired(paths: Sequence[str], items: Sequence[str | None], bundles: str | None = None) -> list[Log]:
    """There is an items table for each log; or none; or one for all, though exports among several keep their own."""
    if len(items) == 1 and len(paths) > 1:
        items = [None if is_export(path) else items[0] for path in paths]
    if items and len(items) != len(paths):
        raise InputError(
            f"There are {len(items)} items tables for {counted(len(paths), 'log')}: give one, or one for each."
        )
    return [Log.of(path, own, bundles) for path, own in zip(paths, items or [None] * len(paths), strict=True)]


class Days(NamedTuple):
    """All have the same items: the model's, then the logs' new ones, then those that only remembered days have."""

    logs: list[Table]  # as they were read, the newest last
    history: Table
    problem: Problem  # to fit with
    capacity: np.ndarray  # to serve with, for as many of the items as the new model has
    exported: bool  # the newest log is a server's


def read_days(model: Model, logs: Sequence[Log], dataset: Mapping[str, Any]) -> Days:
    """`dataset` has the settings of the new model's."""
    read = _by_age([(own, _read(model, own, dataset)) for own in logs])
    problem = model.problem
    logged = []
    for given, table in read:
        table, problem = _lined_up(table, problem, dataset, model, has_items=given.items is not None)
        logged.append(Source(table, _capacities(table, problem.capacity)))
    n_logged = problem.n_items
    daily = logged[-1].table.daily is not None
    memory = _memory(model, [own.table for own in logged])
    if memory and not set(problem.names).issuperset(memory.table.item_names):
        problem = problem.with_new_items(memory.table.item_names)

    logged = [_with_items(own, problem.names) for own in logged]
    sources = [_with_items(memory, problem.names)] if memory else []
    sources += [own._replace(table=without_stray_times(own.table, model.problem.clock)) for own in logged]
    history = history_of(sources, model.problem.clock, model.seen)
    usual = usual_capacities(history.capacities) if daily else logged[-1].capacities[-1]
    problem = replace(problem, capacity=usual)
    table = _as_things_are(history, problem, remembered=(history.source == 0) & bool(memory))

    n_kept = _kept_items(history.capacities, usual, model.problem.n_items, n_logged, daily)
    capacity = usual[:n_kept].copy()
    exported = recorded_options(read[-1][0].path) is not None
    if exported and daily:
        # A reset that gives no capacities means the model's own, so a server's unusual days must not change those.
        own = model.problem.capacity
        capacity[: len(own)] = np.where(own > 0, own, capacity[: len(own)])
    return Days(
        logs=[own.table for own in logged], history=table, problem=problem, capacity=capacity, exported=exported
    )


def _by_age(logs: list[tuple[Log, Table]]) -> list[tuple[Log, Table]]:
    """The oldest first, if all have dates; and else as they were given."""
    all_dates = [dates_of(table) for _, table in logs]
    middles = [np.median(dates) for dates in all_dates if dates is not None]
    return [logs[at] for at in np.argsort(middles, kind="stable")] if len(middles) == len(logs) else logs


def _read(model: Model, given: Log, dataset: Mapping[str, Any]) -> Table:
    known = model.problem
    with phase(f"Reading {given.path}"):
        table = _read_with_options_of(model, given)
    if not (dataset["new_items"] or known.bundles) and table.with_items(known.names) is None:
        unknown = listed(sorted(set(table.item_names) - set(known.names)))
        raise InputError(
            f"{table.path} has items that the model lacks: {unknown}. To add them, give --new-items (new_items=True)."
        )
    if not len(table.edges.item):
        raise InputError(f"{table.path} has nothing to fit to: every weight is 0.")
    log.info("%s.", table.describe())
    return table


def _read_with_options_of(model: Model, given: Log) -> Table:
    """With the options with which the model's own log was read."""
    reading = Reading().over(model.trained_on.reading)
    return read_log(given.path, given.items, reading, mode_of(model.problem).money, given.bundles, model.problem)


def _lined_up(
    table: Table, known: Problem, dataset: Mapping[str, Any], model: Model, has_items: bool
) -> tuple[Table, Problem]:
    table, problem = line_up(table, known, dataset["capacity"], dataset["w_max"], None, dataset["new_items"])
    with_known_times(table, known.clock, model.seen, drop=False)  # it only warns
    check_end(table, problem)
    asked_for = problem.load_of(np.bincount(table.edges.item, minlength=problem.n_choices)) > 0
    shut = np.flatnonzero(asked_for & (problem.capacity == 0))
    if not has_items and len(shut):
        names = listed(np.array(problem.names, object)[shut].tolist())
        log.warning("The model has no capacity for %s. If capacities differ by day, give the items table.", names)
    return table, problem


def _capacities(table: Table, usual: np.ndarray) -> np.ndarray:
    """[D, U]"""
    daily = table.capacities
    return np.broadcast_to(usual, (table.edges.n_episodes, len(usual))) if daily is None else daily


def _memory(model: Model, logs: list[Table]) -> Source | None:
    """The days that the model remembers, with their capacities. An older model may still find them in its own log."""
    if model.days:
        return Source(*recalled(model.days, model.problem.bundles))
    seen = model.trained_on.seen
    if not seen or seen["arrivals"]:
        return None
    given = sum(np.count_nonzero(seen_arrivals(table, seen)) for table in logs)
    if 2 * given >= len(seen["prints"]):
        return None
    dataset = model.config["dataset"]
    known = model.problem
    with suppress(InputError), noted():
        table = _read_with_options_of(model, Log(dataset["path"], dataset["items"]))
        table, problem = line_up(table, known, dataset["capacity"], dataset["w_max"], None, new_items=True)
        days = np.flatnonzero(seen_arrivals(table, seen))
        if len(days):
            table = table.days(days)
            return Source(table, _capacities(table, problem.capacity))
    count = sum(table.edges.n_episodes for table in logs)
    if count < len(seen["prints"]):
        log.warning(
            "This model is from before models kept their days, and its log is not at %s. So it is fitted to %s alone, "
            "where it had seen %s. Give the old log as well, before the new one.",
            dataset["path"],
            counted(count, "day"),
            f"{len(seen['prints']):,}",
        )
    return None


def _with_items(source: Source, names: list[str]) -> Source:
    """An item that the days did not have was absent on them."""
    table, capacities = source
    place = {name: item for item, name in enumerate(names)}
    if table.item_names != names:
        wider = np.zeros((len(capacities), len(names)))
        wider[:, [place[name] for name in table.item_names]] = capacities
        table = table.with_items(names) or table
        capacities = wider
    return Source(table, capacities)


def _as_things_are(history: History, problem: Problem, remembered: np.ndarray) -> Table:
    """The history's table, within today's bounds, and with capacities by day unless all are the usual ones.

    The `remembered` [D] days tell of the demand. An item that was there then gets the capacity that it has now.
    """
    table = history.table.copy()
    usual = problem.capacity
    table.edges = table.edges._replace(weight=np.minimum(table.edges.weight, problem.w_max[table.edges.item]))
    capacities = np.where(remembered[:, None] & (history.capacities > 0) & (usual > 0), usual, history.capacities)
    if (capacities != usual).any():
        names = np.array(table.item_names, object)
        days = (dict(zip(names[row > 0], row[row > 0].tolist(), strict=True)) for row in capacities)
        table.daily = dict(zip(table.episode_names, days, strict=True))
    return table


def _kept_items(capacities: np.ndarray, usual: np.ndarray, n_known: int, n_logged: int, daily: bool) -> int:
    """How many items the new model has. New ones that are gone, or only passing, are left out from the end, so that no
    position moves.
    """
    staying = np.flatnonzero(((usual > 0) & ~passing(capacities))[:n_logged]) if daily else np.arange(n_logged)
    return max(n_known, int(staying.max(initial=-1)) + 1)
