"""Shares of OPT on ordinary test days and on shifted ones, as Markdown tables.

    python benchmarks/changing_days.py [LOG ...] [--shifted LOG ...] [--refit] [--more] [--keep DIR]

A LOG is a built-in dataset, or a folder with a log.parquet and an items.csv. With none, it takes ads and dispatch.
"""

import argparse
import statistics
import tempfile
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

import yaml
from pool import Cell, Pool, Seeds, Table, joined, share, shares, with_rules

from lomar.matching.shifts import SHIFTS, Shift

RULES = ("greedy", "prices", "dual_descent", "resolve")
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


def _chosen(runs: Seeds) -> str:
    return ", ".join(sorted({f"`{run.result()['best_rule']}`" for run in runs}))


def ordinary(pool: Pool, logs: Sequence[str]) -> Table:
    def row(log: str) -> list[Cell]:
        free, usual, best = (
            pool.trained(log, rho=0.0),
            pool.trained(log, rho=0.8),
            pool.trained(log, expert="best", rho=0.9),
        )
        ours = [share(runs, spread=True) for runs in (free, usual, best)]
        return [*(share(free, rule) for rule in RULES), *ours, partial(_chosen, best)]

    promises = ["lomar, no guard", "lomar, 0.8 of `greedy`", "lomar, 0.9 of the best rule", "that rule"]
    header = ["log", *(f"`{rule}`" for rule in RULES), *promises]
    return Table("Ordinary days", header, {Path(log).name: row(log) for log in logs})


def _mean(cells: Sequence[Seeds], player: str) -> Cell:
    runs = [run for seeds in cells for run in seeds]
    return lambda: with_rules(f"{statistics.fmean(shares(runs, player)):.3f}", runs, player)


def _refitted(pairs: Sequence[tuple[Seeds, Seeds]]) -> Cell:
    """Each pair is a cell with refitting, and the same without, which knows OPT."""
    found = (walk.result()["avg"] / fixed[0].result()["test"]["opt"]["avg"] for (walk,), fixed in pairs)
    return lambda: with_rules(f"{statistics.fmean(found):.3f}", [fixed[0] for _, fixed in pairs])


def shifted(pool: Pool, logs: Sequence[str], title: str, shifts: dict[str, Shift], refit: bool) -> Table:
    def cell(logs: Sequence[str], name: str | None) -> Cell:
        """The mean over these logs, and over all shifts unless one is named."""
        keys = [(log, own, asdict(shifts[own])) for log in logs for own in ([name] if name else shifts)]
        fixed = [pool.shifted(*key) for key in keys]
        walks = [_refitted([(pool.shifted(*key, refit=True), pool.shifted(*key)) for key in keys])] if refit else []
        return joined(_mean(fixed, "lomar"), _mean(fixed, "resolve"), *walks)

    rows = {Path(log).name: [log] for log in logs} | {"mean": logs}
    title = f"{title} (lomar with no guard / `resolve`{' / lomar, refitted after each day' * refit})"
    cells = {row: [cell(own, name) for name in (*shifts, None)] for row, own in rows.items()}
    return Table(title, ["log", *shifts, "mean"], cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("logs", nargs="*", metavar="LOG", help="for the ordinary table")
    parser.add_argument("--shifted", nargs="+", default=[], metavar="LOG", help="for the shifted table")
    parser.add_argument("--refit", action="store_true", help="also test with refitting after each day")
    parser.add_argument("--more", action="store_true", help="also other sizes, shifts together and shifts from noon")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a setting for all training")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep runs here, and reuse the finished ones")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    plain, changed = (given.logs, given.shifted) if given.logs or given.shifted else [["ads", "dispatch"]] * 2
    if len({Path(log).name for log in plain + changed}) < len({Path(log).resolve() for log in plain + changed}):
        parser.error("two logs have the same name, and their runs are kept by that")
    settings = {key: yaml.safe_load(value) for key, _, value in (pair.partition("=") for pair in given.set)}

    with tempfile.TemporaryDirectory() as out, Pool(given.keep or Path(out), given.seeds, given.jobs, settings) as pool:
        tables = [ordinary(pool, plain)] if plain else []
        for title, shifts in ({"Shifted days": SHIFTS} | (MORE if given.more else {})).items() if changed else ():
            tables.append(shifted(pool, changed, title, shifts, given.refit))
        for table in tables:
            print(table.markdown(), flush=True)


if __name__ == "__main__":
    main()
