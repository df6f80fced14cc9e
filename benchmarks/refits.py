"""What a refit earns on the days that follow it, in shares of OPT.

    python benchmarks/refits.py LOG [LOG ...] [--keep DIR] [--seed N]

A model is trained with no guard on the earlier days of each LOG, a built-in dataset or a folder with a log. It is
refitted to one more ordinary day, and compared with itself. Then it is refitted to three days with two shifts together,
and compared with `resolve`, fitted to those three days alone.
"""

import argparse
import itertools
import tempfile
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
from logs import dataset_of
from pyarrow import parquet

import lomar
from lomar.data.latest import days_of, instances_of, latest_days
from lomar.data.shifted import shifted_from
from lomar.data.tables import Table
from lomar.engines import COMPILED
from lomar.evaluation.scoring import Account
from lomar.experts.resolve import Resolve
from lomar.matching import Problem
from lomar.matching.shifts import SHIFTS, Shift
from lomar.model import Model
from lomar.modes import optimum

NIGHTS = 3  # shifted days that a refit sees
LATER = 0.25  # of a log's days, which the model is not trained on


def pairs_of_shifts() -> Iterator[tuple[str, Shift]]:
    """All that change two different things."""
    changes = {
        name: {key: value for key, value in asdict(shift).items() if value != getattr(Shift(), key)}
        for name, shift in SHIFTS.items()
    }
    for one, other in itertools.combinations(SHIFTS, 2):
        if changes[one].keys() != changes[other].keys():
            yield f"{one}, {other}", Shift(**changes[one], **changes[other])


def written(table: Table, path: Path) -> Path:
    edges, arrival = table.edges, table.edges.arrival
    columns = {
        "episode": pa.array(table.episode_names).take(np.arange(edges.n_episodes).repeat(edges.sizes)),
        "arrival": arrival,
        "time": table.times.values[arrival],
        "item": pa.array(table.item_names).take(edges.item),
        "weight": edges.weight,
    }
    parquet.write_table(pa.table(columns), path)
    return path


def reward(model: Model, days: Table) -> float:
    instances = instances_of(days.with_items(model.problem.names), model.problem, model.problem.clock, 0)
    return float(Account(model.adviser, model.expert, model.promise, COMPILED).play(instances).reward.sum())


def resolving(model: Model, fitted_to: Table, days: Table) -> float:
    sample = latest_days(fitted_to.with_items(model.problem.names), model.problem).sample
    (rule := Resolve()).fit(lambda: sample, "none")
    instances = instances_of(days.with_items(model.problem.names), sample.problem, sample.problem.clock, 0)
    return float(COMPILED.expert_rewards(rule, replace(model.promise, rho=0.0), instances).sum())


def trained(table: Table, problem: Problem, folder: Path) -> Path:
    if not (folder / "run/metrics.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        items = pa.table({"item": problem.names, "capacity": problem.capacity, "w_max": problem.w_max})
        log = written(table, folder / "log.parquet")
        lomar.train(log, items, folder / "run", rho=0.0, test_size=1, report=False, verbose=False)
    return folder / "run"


def refitted(run: Path, days: Table) -> Model:
    with tempfile.TemporaryDirectory() as scratch:
        log = written(days, Path(scratch, "log.parquet"))
        return Model.load(lomar.refit(run, log, out=Path(scratch, "run"), verbose=False).folder)


def measure(log: str, folder: Path, seed: int) -> None:
    dataset = dataset_of(log)
    table, problem, count = dataset.table, dataset.problem, dataset.table.edges.n_episodes
    first = count - round(LATER * count)
    run = trained(days_of(table, 0, first), problem, folder)
    model, later = Model.load(run), days_of(table, first + 1, count)
    kept = reward(refitted(run, days_of(table, first, first + 1)), later) / reward(model, later)
    print(f"\n{Path(log).name}: a refit to one ordinary day keeps {kept:.4f} of the reward\n")
    print("| shifts | refitted | `resolve` | lead |\n|---|---|---|---|")
    for name, shift in pairs_of_shifts():
        changed = shifted_from(table, first, shift, problem.w_max, np.random.default_rng(seed))
        seen, later = days_of(changed, first, first + NIGHTS), days_of(changed, first + NIGHTS, count)
        best = float(np.sum(optimum(instances_of(later, problem, None, 0))))
        ours, theirs = reward(refitted(run, seen), later) / best, resolving(model, seen, later) / best
        print(f"| {name} | {ours:.3f} | {theirs:.3f} | {ours - theirs:+.3f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("logs", nargs="+", metavar="LOG")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the trained models here, and reuse them")
    parser.add_argument("--seed", type=int, default=0, help="of the shifts")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for log in given.logs:
            measure(log, (given.keep or Path(scratch)) / Path(log).name, given.seed)


if __name__ == "__main__":
    main()
