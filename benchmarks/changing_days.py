"""Shares of OPT on ordinary test days and on shifted ones, as two Markdown tables.

    python benchmarks/changing_days.py [FOLDER ...] [--shifted FOLDER ...] [--refit] [--more] [--keep DIR]

Each FOLDER holds a log.parquet and an items.csv. With none, two small logs are generated for both tables.
"""

import argparse
import json
import shutil
import statistics
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import yaml
from later_days import score_walk, shift_timed
from pyarrow import parquet
from real_size import long_form, write_log

import lomar
from lomar.data.traffic import Ads, Dispatch
from lomar.matching import Edges
from lomar.matching.shifts import SHIFTS, Shift
from lomar.model import Model

GENERATED = {"ads": lambda: Ads(20, 2000, 5).table, "dispatch": lambda: Dispatch(500, 1500, 8).table}
PROMISES = {
    "free": {"rho": 0.0},
    "greedy": {"expert": "greedy", "rho": 0.8},
    "best": {"expert": "best", "rho": 0.9},
}
MORE = {
    "Other sizes": {
        **{f"traffic x{factor}": Shift(traffic=factor) for factor in (0.33, 1.4, 3)},
        **{f"level x{factor}": Shift(level=factor) for factor in (0.3, 2.5)},
    },
    "Shifts together": {
        "double, cheap": Shift(traffic=2, level=0.6),
        "half, dear": Shift(traffic=0.5, level=1.5),
        "double, items": Shift(traffic=2, spread=0.4),
        "early, cheap, items": Shift(level=0.6, spread=0.4, lean=2),
    },
    "Shifts that begin at noon": {
        f"{name} from noon": Shift(shift.traffic, shift.level, shift.spread, begins=0.5)
        for name, shift in SHIFTS.items()
        if shift.lean == 1
    },
}
TEST_SHARE = 0.15
SEED = 0  # of the shifts

Metrics = dict[str, Any]
Cell = Sequence[float | None]


@dataclass(frozen=True)
class Runs:
    """Runs in a folder, of which the finished ones are not made again."""

    folder: Path
    settings: dict[str, Any]  # of every training run

    def trained(self, log: Path, promise: str) -> Metrics:
        settings = {"test_share": TEST_SHARE, **self.settings, **PROMISES[promise]}
        return self._once(log, promise, partial(lomar.train, log / "log.parquet", log / "items.csv", **settings))

    def tested(self, log: Path, name: str, frame: Callable[[], pa.Table]) -> Metrics:
        """The model that was trained at rho 0, on the last days of a changed log."""

        def evaluate(out: Path, **quiet: bool) -> None:
            model = self.folder / log.name / "free" / "model.ckpt"
            lomar.evaluate(model, frame(), log / "items.csv", out, test_all=False, **quiet)
            for copy in out.glob("log-*.parquet"):
                copy.unlink()

        self.trained(log, "free")
        return self._once(log, "-".join(name.replace(",", "").split()), evaluate)

    def refitted(self, log: Path, name: str, frame: Callable[[], pa.Table]) -> float:
        """Its mean reward there as `lomar evaluate refit=true` gives it, but without refitting the baselines too."""

        def walk(out: Path, **_: bool) -> None:
            out.mkdir()
            parquet.write_table(frame(), out / "log.parquet")
            table = lomar.read_table(out / "log.parquet", log / "items.csv")
            (out / "log.parquet").unlink()
            days = range(table.edges.n_episodes)[-max(1, round(TEST_SHARE * table.edges.n_episodes)) :]
            scores = score_walk(Model.load(self.folder / log.name / "free"), table, days)
            (out / "metrics.json").write_text(json.dumps({"avg": scores.reward.mean()}))

        return self._once(log, f"{name}-refitted", walk)["avg"]

    def _once(self, log: Path, name: str, job: Callable[..., Any]) -> Metrics:
        out = self.folder / log.name / name
        if not (out / "metrics.json").exists():
            shutil.rmtree(out, ignore_errors=True)
            job(out=out, report=False, verbose=False)
        return json.loads((out / "metrics.json").read_text())


def shifted_log(table: lomar.Table, shift: Shift) -> pa.Table:
    """The log with its test days shifted. Without times, an arrival's position stands for its time."""
    edges, times = table.edges, table.times
    values = times.values if times else edges.position.astype(float)
    first, last = values[edges.first_arrival[:-1]], values[edges.first_arrival[1:] - 1]
    begin_anew = first.min() >= 0 and np.median(first) < np.quantile(last, 0.25)
    origins = np.zeros_like(first) if begin_anew else first

    kept = edges.n_episodes - max(1, round(TEST_SHARE * edges.n_episodes))
    days, cut = edges.episodes(range(kept, edges.n_episodes)), edges.first_arrival[kept]
    elapsed, rng = values[cut:] - origins[kept:].repeat(days.lengths), np.random.default_rng(SEED)
    days, elapsed = shift_timed(shift, days, elapsed, table.w_max, rng, table.capacities)
    values = np.append(values[:cut], elapsed + origins[kept:].repeat(days.lengths))
    if times and times.dated:
        values = (values * 1e6).round().astype("datetime64[us]")
    return long_form(table, Edges.joined([edges.episodes(range(kept)), days]), values if times else None)


def shares(metrics: Metrics) -> dict[str, float]:
    """Of OPT: lomar's, its expert's and each baseline's."""
    test = metrics["test"]
    figures = {"lomar": test["lomar"], "expert": test["expert"], **test["baselines"]}
    return {name: own["avg"] / test["opt"]["avg"] for name, own in figures.items()}


def text(cell: Cell) -> str:
    return " / ".join("-" if share is None else f"{share:.3f}".removeprefix("0") for share in cell) or "-"


def print_row(cells: Iterable[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_header(title: str, columns: Sequence[str]) -> None:
    print(f"\n{title}\n")
    print_row(["log", *columns])
    print_row(["---"] * (1 + len(columns)))


def ordinary(runs: Runs, logs: Sequence[Path]) -> None:
    baselines = list(runs.trained(logs[0], "free")["test"]["baselines"])
    promises = ["rho 0", "rho 0.8 of `greedy`", "rho 0.9 of the best"]
    print_header("Ordinary days.", ["OPT", *(f"`{name}`" for name in baselines), *promises, "that expert"])
    for log in logs:
        results = {promise: runs.trained(log, promise) for promise in PROMISES}
        free, best = shares(results["free"]), shares(results["best"])
        cells = [f"{results['free']['test']['opt']['avg']:.2f}", *(text([free.get(name)]) for name in baselines)]
        for metrics in results.values():
            plays = f" (plays `{metrics['plays']}`)" if metrics.get("plays") else ""
            cells.append(text([shares(metrics)["lomar"]]) + plays)
        chosen = [f" (`{name}`)" for name in baselines if best.get(name) == best["expert"]]
        print_row([f"`{log.name}`", *cells, text([best["expert"]]) + "".join(chosen[:1])])


def shifted_cell(runs: Runs, log: Path, table: lomar.Table, name: str, shift: Shift, refit: bool) -> Cell:
    """Empty if the shift changes times, and the log has none."""
    if shift.lean != 1 and table.times is None:
        return []
    frame = cache(lambda: shifted_log(table, shift))
    fixed = shares(metrics := runs.tested(log, name, frame))
    refitted = [runs.refitted(log, name, frame) / metrics["test"]["opt"]["avg"]] if refit else []
    return [fixed["lomar"], fixed.get("resolve"), *refitted]


def shifted(runs: Runs, logs: Sequence[Path], title: str, shifts: dict[str, Shift], refit: bool) -> None:
    print_header(f"{title}. Each cell is lomar at rho 0 / `resolve`{' / lomar with refitting' * refit}.", list(shifts))
    cells: list[Cell] = []
    for log in logs:
        table = lomar.read_table(log / "log.parquet", log / "items.csv")
        row = [shifted_cell(runs, log, table, name, shift, refit) for name, shift in shifts.items()]
        print_row([f"`{log.name}`", *map(text, row)])
        cells += filter(None, row)
    means = [None if None in column else statistics.fmean(column) for column in zip(*cells, strict=True)]
    print(f"\nThe means of the {len(cells)} cells are {text(means)}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("logs", nargs="*", type=Path, metavar="FOLDER", help="for the ordinary table")
    parser.add_argument("--shifted", nargs="+", type=Path, default=[], metavar="FOLDER", help="for the shifted table")
    parser.add_argument("--refit", action="store_true", help="also test with refitting after each day")
    parser.add_argument("--more", action="store_true", help="also other sizes, shifts together and shifts from noon")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a setting for all training")
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep runs here, and reuse finished ones whatever their settings"
    )
    arguments = parser.parse_args()
    plain, changed = ([log.resolve() for log in logs] for logs in (arguments.logs, arguments.shifted))
    for log in plain + changed:
        if not ((log / "log.parquet").exists() and (log / "items.csv").exists()):
            parser.error(f"{log} does not hold a log.parquet and an items.csv")
        if any(other.name == log.name and other != log for other in plain + changed):
            parser.error(f"two folders are called {log.name}, and their runs are kept by that name")
    settings = {key: yaml.safe_load(value) for key, _, value in (pair.partition("=") for pair in arguments.set)}

    with tempfile.TemporaryDirectory() as scratch:
        runs = Runs(arguments.keep or Path(scratch, "runs"), settings)
        if not plain + changed:
            plain = changed = [write_log(make(), Path(scratch, name)) for name, make in GENERATED.items()]
        if plain:
            ordinary(runs, plain)
        if changed:
            for title, shifts in ({"Shifted days": SHIFTS} | (MORE if arguments.more else {})).items():
                shifted(runs, changed, title, shifts, arguments.refit)


if __name__ == "__main__":
    main()
