"""A job that fits a model again, to the latest days of a log."""

import copy
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from lomar.data.known_times import with_known_times
from lomar.data.latest import Latest, latest_days, latest_of_pool
from lomar.data.lining_up import line_up
from lomar.data.seen import REFITTED, joined_records, seen_record
from lomar.data.tables import Table, read_table
from lomar.data.tables.options import Reading
from lomar.errors import InputError, flag, whole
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
from lomar.text import listed

log = logging.getLogger(__name__)


def refit_job(
    model_path: str | Path, path: str, items: str | None, folder: Path, days: int | None, new_items: bool
) -> Result:
    """Write the refitted model's run folder. `path` is the log's."""
    check_unused(folder, "folder (-o, or `out`)")
    days = None if days is None else whole("days", days)
    old = Model.load(Path(model_path).expanduser())
    config = _config_for(old, path, items, flag("new_items", new_items))
    use_threads(old.settings.hardware.threads)
    table, problem = _read(old, config["dataset"])
    log.info("%s.", table.describe())

    seen, seed = old.trained_on.record_for(table), old.settings.trial.seed
    pool = table.edges.n_episodes == 1 and bool(seen and seen["arrivals"])
    with phase("Refitting"):
        latest = latest_of_pool(table, problem, seed) if pool else latest_days(table, problem, count=days, seed=seed)
        model = refitted(old.for_items(problem), latest.sample)
        baselines = model.baselines or baselines_for(model.problem, old.promise.disposal, lambda: latest.sample, None)
    check_start(model.expert, model.problem)
    now_seen = seen_record(latest.table, table.lengths[0] if pool else latest.table.edges.n_episodes, pool)
    digest, seen = table.digest() + REFITTED, joined_records(seen, now_seen)
    model = replace(model, config=config, baselines=baselines, data_digest=digest, seen=seen)

    metrics = describe_problem(model.problem, model.promise) | {"model": identity_of(model)}
    with claimed(folder):
        check_unused(folder, "folder (-o, or `out`)")  # another job may have finished there meanwhile
        write_config(folder, config)
        model.save(folder / "model.ckpt")
        write_metrics(folder, metrics | {"refit": _figures(old, latest)})
    return Result.read(folder)


def _config_for(model: Model, path: str, items: str | None, new_items: bool) -> dict[str, Any]:
    """The model's own, with this log for its dataset. What the old log said of its split and its traffic is void."""
    config, table = copy.deepcopy(model.config), yaml.safe_load((CONF / "dataset" / "table.yaml").read_text("utf-8"))
    if config["dataset"].get("name") == table["name"]:
        table |= config["dataset"]
    table |= {"path": path, "items": items, "new_items": new_items or table["new_items"]}
    table |= dict.fromkeys(("n_arrivals", "test_all", "orders_of"))
    config |= {"dataset": table, "resume": None, "also_test": {}}
    anchor_paths(config)
    return config


def _read(model: Model, dataset: dict[str, Any]) -> tuple[Table, Problem]:
    """The log with the model's items, in their order."""
    known, reading = model.problem, Reading().over(model.trained_on.reading)
    with phase(f"Reading {dataset['path']}"):
        table = read_table(dataset["path"], dataset["items"], **vars(reading), budgets=known.budgets)
    if not dataset["new_items"] and table.with_items(known.names) is None:
        unknown = listed(sorted(set(table.item_names) - set(known.names)))
        raise InputError(
            f"{table.path} has items that the model lacks: {unknown}. To add them, give --new-items (new_items=True)."
        )
    table, problem = line_up(table, known, dataset["capacity"], dataset["w_max"], None, dataset["new_items"])
    with_known_times(table, known.clock, model.seen, drop=False)  # the new clock will know them
    shut = np.intersect1d(np.flatnonzero(problem.capacity.numpy() == 0), table.edges.item)
    if dataset["items"] is None and len(shut):
        names = listed([problem.name(item) for item in shut])
        log.warning("The model has no capacity for %s. If capacities differ by day, give the items table.", names)
    return table, problem if known.item_names else replace(problem, item_names=None)


def _figures(old: Model, latest: Latest) -> dict[str, Any]:
    names = latest.table.episode_names
    return {
        "from": {"id": identity_of(old)["id"], "n_arrivals": old.problem.n_arrivals},
        "days": len(names),
        "first": names[0],
        "last": names[-1],
        "change": {"name": names[latest.since], "days_since": len(names) - latest.since} if latest.since else None,
    }
