"""Every table of docs/results.md but the paper's, and the README's picture. If it is stopped, it carries on."""

import argparse
import statistics
from collections.abc import Sequence
from concurrent.futures import as_completed
from dataclasses import asdict
from pathlib import Path

import matplotlib
import numpy as np
from bundle_results import airlines, bundled_logs
from changing_days import RULES, ordinary, shifted
from pool import Cell, Pool, Seeds, Table, share, shares, with_rules
from published import GRAPHS
from tqdm import tqdm

from lomar.errors import LomarError
from lomar.matching.shifts import SHIFTS
from lomar.report.press import rendered
from lomar.report.style import AMBER, BLUE, GREY, RC, SKY, canvas, legend

CHANGING = ("ads", "dispatch", "adx", "taxi")
RETURNING = {"fleet": 3000, "stays": 150_000}  # a carry of about one episode's reward, as are the next
BANKED = {"movielens": 11, "gmission": 4.5}
DAYS = (
    "ordinary\ndays",
    "half the\ntraffic",
    "twice the\ntraffic",
    "weights\nx 0.6",
    "weights\nx 1.5",
    "items\nchange",
    "arrivals\ncome early",
)


def graphs(pool: Pool) -> Table:
    def row(graph: str) -> list[Cell]:
        ours, (ranking, best) = pool.trained(graph, rho=0.0), (f"{own:.3f}".format for own in GRAPHS[graph])
        return [ranking, share(pool.alone(graph, "ranking"), "expert"), best, share(ours, spread=True)]

    header = ["graph", "Ranking, published", "our `ranking`", "the best published", "lomar, no guard"]
    return Table("Real graphs", header, {graph: row(graph) for graph in GRAPHS})


def returning(pool: Pool) -> Table:
    def row(log: str, **end: float) -> list[Cell]:
        guarded = pool.trained(log, rho=0.8, **end), pool.trained(log, rho=0.8, carry=RETURNING[log], **end)
        ours = pool.trained(log, rho=0.0), *guarded
        return [*(share(ours[0], rule) for rule in rules), *(share(runs, spread=True) for runs in ours)]

    rules = ("greedy", "time_prices", "load_prices")
    header = ["log", *(f"`{rule}`" for rule in rules), "lomar, no guard", "lomar, `rho=0.8`", "the same with a `carry`"]
    rows = {log: row(log) for log in RETURNING} | {"fleet, with `dataset.until=3601`": row("fleet", until=3601)}
    return Table("With places that come back", header, rows)


def _reward(runs: Seeds, player: str) -> Cell:
    return lambda: with_rules(f"{statistics.fmean(run.result()['test'][player]['avg'] for run in runs):.3f}", runs)


def banks(pool: Pool) -> Table:
    runs = {log: pool.trained(log, rho=0.8, carry=carry) for log, carry in BANKED.items()}
    rows = {log: [str(BANKED[log]).format, _reward(own, "lomar"), _reward(own, "policy")] for log, own in runs.items()}
    return Table("With a bank", ["data", "`carry`", "lomar, `rho=0.8`", "the same model with no guard"], rows)


def budgets(pool: Pool) -> Table:
    runs, rules = pool.trained("adwords", disposal="budget", rho=0.0), ("greedy", "msvv", "dual_descent", "resolve")
    row = [*(share(runs, rule) for rule in rules), share(runs, spread=True)]
    return Table("With budgets", ["log", *(f"`{rule}`" for rule in rules), "lomar, no guard"], {"adwords": row})


def picture(pool: Pool, logs: Sequence[str]) -> bytes:
    """The mean over these logs, on each kind of day."""
    days = [[pool.trained(log, rho=0.0) for log in logs]]
    days += [[pool.shifted(log, name, asdict(shift)) for log in logs] for name, shift in SHIFTS.items()]
    with matplotlib.rc_context(RC):
        figure, ax = canvas(1, 2.6)
        looks = zip(("lomar", *RULES[:0:-1]), (BLUE, SKY, AMBER, GREY), "Dos^", strict=True)
        for place, (player, colour, marker) in enumerate(looks):
            means = [100 * statistics.fmean(own for runs in kind for own in shares(runs, player)) for kind in days]
            label = with_rules(player, [run for runs in days[0] for run in runs], player)
            ax.plot(np.arange(len(DAYS)) + (place - 1.5) / 7, means, marker, color=colour, label=label, markersize=6)
        ax.set_xticks(range(len(DAYS)), DAYS)
        ax.grid(visible=False, axis="x")
        ax.set(ylabel="Share of the best possible (%)")
        legend(figure, ax)
        return rendered(figure, "png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("outputs/results"))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    try:
        with Pool(given.folder, given.seeds, given.jobs) as pool:
            tables = [ordinary(pool, (*CHANGING, "resort", "hotel")), graphs(pool), returning(pool), banks(pool)]
            tables += [budgets(pool), bundled_logs(pool), airlines(pool)]
            tables += [shifted(pool, CHANGING, "Days that change", SHIFTS, refit=True)]
            runs = [run.result() for run in tqdm(as_completed(pool.runs.values()), "Runs", len(pool.runs))]
            (given.folder / "days.png").write_bytes(picture(pool, CHANGING))
    except LomarError as error:
        parser.exit(1, f"Error: {error}\n")
    broken = [run["test"]["lomar"]["violations"] for run in runs if "lomar" in run.get("test", ())]
    total = f"Violations of the promise in {len(broken)} tests: {sum(broken)}\n"
    (given.folder / "tables.md").write_text(text := "\n".join([*map(Table.markdown, tables), total]), "utf-8")
    print(text)


if __name__ == "__main__":
    main()
