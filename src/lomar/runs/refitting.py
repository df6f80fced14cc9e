"""A job that fits a model again, to the latest days of a log."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from lomar.data.latest import Latest, latest_days, latest_of_pool
from lomar.data.remembered import as_days, remembered, table_of
from lomar.data.seen import REFITTED, has_daily_capacities, joined_records, seen_arrivals, seen_record
from lomar.data.tables import Table
from lomar.data.tables.recorded import recorded_options
from lomar.errors import flag, whole
from lomar.evaluation.hardware import use_threads
from lomar.evaluation.outcomes import describe_problem, identity_of
from lomar.evaluation.refitting import refitted
from lomar.evaluation.trial import baselines_for
from lomar.experts.base import check_start
from lomar.machine.progress import phase
from lomar.matching import Problem
from lomar.model import Model
from lomar.results.folders import Result, claimed, write_config, write_metrics
from lomar.runs.job import CONF, anchor_paths, check_unused
from lomar.runs.refit_days import Days, Log, read_days


class Refit(NamedTuple):
    old: Model
    new: Model
    latest: Latest  # the days that it was fitted to

    def write(self, folder: Path) -> Result:
        """The new model's run folder."""
        model = self.new
        metrics = describe_problem(model.problem, model.promise) | {"model": identity_of(model)}
        with claimed(folder):
            check_unused(folder, "folder (-o, or `out`)")  # another job may have finished there meanwhile
            write_config(folder, model.config)
            model.save_in(folder)
            write_metrics(folder, metrics | {"refit": _figures(self.old, self.latest)})
        return Result.read(folder)


def refit_job(model_path: str | Path, logs: Sequence[Log], folder: Path, days: int | None, new_items: bool) -> Result:
    """Write the refitted model's run folder."""
    check_unused(folder, "folder (-o, or `out`)")
    days = None if days is None else whole("days", days)
    return refit(Model.load(Path(model_path).expanduser()), logs, days, flag("new_items", new_items)).write(folder)


def refit(old: Model, logs: Sequence[Log], count: int | None, new_items: bool, most_new: int | None = None) -> Refit:
    """To the latest `count` of the days that the model remembers and the logs have.

    Of the logs' new items, only the first `most_new` may join the model.
    """
    config = _config_for(old, logs[-1], new_items)
    use_threads(old.settings.hardware.threads)
    days = read_days(old, logs, config["dataset"])
    seed = old.settings.trial.seed
    newest = days.logs[-1]
    history = days.history
    problem = days.problem if old.problem.item_names else replace(days.problem, item_names=None)
    seen = old.trained_on.record_for(newest)
    pool = len(logs) == newest.edges.n_episodes == 1 and bool(seen and seen["arrivals"]) and not days.exported
    with phase("Refitting"):
        if pool:
            whole_pool = newest if seen and seen_arrivals(newest, seen).any() else _as_one_pool(history)
            latest = latest_of_pool(whole_pool, problem, seed)
            history = as_days(whole_pool, len(whole_pool.arrivals), problem.horizon("A pool"))
        else:
            latest = latest_days(history, problem, count=count, seed=seed)
        model = refitted(old.for_items(problem, quiet=True), latest.sample)
        baselines = model.baselines or baselines_for(model.problem, old.promise.disposal, lambda: latest.sample, None)
    model = replace(model, baselines=baselines)
    capacity = days.capacity if most_new is None else days.capacity[: old.problem.n_items + most_new]
    served = _first_items(model.problem, capacity)
    model = replace(model.for_items(served), problem=served)
    check_start(model.expert, model.problem)
    model = replace(model, config=config, data_digest=newest.digest() + REFITTED, seen=_seen(days, latest, seen, pool))
    return Refit(old, replace(model, days=remembered(history, problem.capacity)), latest)


def _as_one_pool(table: Table) -> Table:
    edges = table.edges._replace(first_arrival=table.edges.first_arrival[[0, -1]])
    return table_of(table.path, edges, table.item_names, table.episode_names[-1:], None, table.bundles)


def _first_items(problem: Problem, capacity: np.ndarray) -> Problem:
    """As many as `capacity` is for."""
    kept = slice(len(capacity))
    d_min = None if problem.d_min is None else problem.d_min[kept].copy()
    names = problem.item_names and problem.item_names[kept]
    w_max = problem.w_max if problem.bundles else problem.w_max[kept]
    return replace(problem, capacity=capacity.copy(), w_max=w_max.copy(), d_min=d_min, item_names=names)


def _seen(days: Days, latest: Latest, seen: Any, pool: bool) -> dict[str, Any]:
    """The new model's `seen_record`. What it says of times and durations is of the days that it was fitted to."""
    newest = days.logs[-1]
    if pool:
        return joined_records(seen, seen_record(newest, newest.lengths[0], pool))
    record = seen_record(latest.table, latest.table.edges.n_episodes, pool)
    record.pop("daily", None)
    daily = None if days.exported else has_daily_capacities(newest)
    if daily is not None:
        record["daily"] = daily
    return joined_records(seen, record)


def _config_for(model: Model, log: Log, new_items: bool) -> dict[str, Any]:
    """The model's own, with this log for its dataset. What the old log said of its split and its traffic is void."""
    config = copy.deepcopy(model.config)
    table = yaml.safe_load((CONF / "dataset" / "table.yaml").read_text("utf-8"))
    if config["dataset"].get("name") == table["name"]:
        table |= config["dataset"]
    table |= log._asdict() | {"new_items": new_items or table["new_items"]}
    table |= dict.fromkeys(("n_arrivals", "test_all", "orders_of"))
    if log.items and recorded_options(log.path) is not None:  # an export knows better, as of a new item
        table |= dict.fromkeys(("capacity", "w_max"))
    config |= {"dataset": table, "resume": None, "also_test": {}}
    anchor_paths(config)
    return config


def _figures(old: Model, latest: Latest) -> dict[str, Any]:
    names = latest.table.episode_names
    return {
        "from": {"id": identity_of(old)["id"], "n_arrivals": old.problem.n_arrivals},
        "days": len(names),
        "first": names[0],
        "last": names[-1],
        "change": {"name": names[latest.since], "days_since": len(names) - latest.since} if latest.since else None,
        "stubs": list(latest.stubs),
    }
