"""What `make reproduce` found, beside the paper's figures, as Markdown: python benchmarks/paper_tables.py [FOLDER]."""

import argparse
import statistics
from collections.abc import Iterator
from pathlib import Path

import published
from paper_movielens import TAIL_RHOS, TAILS, Rescored, Row, pair

from lomar.errors import LomarError
from lomar.report.notices import noted
from lomar.report.studies import Entry, Study, studies_of
from lomar.report.tables import Grid
from lomar.results.folders import Result, find_results


def study(folder: Path, pattern: str) -> Study:
    """Of the results in the folders below `folder` that match `pattern`, which must have the same settings."""
    results = [Result.read(path.parent) for path in sorted(folder.glob(f"{pattern}/metrics.json"))]
    if len(studies := studies_of(results)) != 1:
        raise LomarError(f"{folder / pattern} holds runs with {len(studies)} sets of settings: expected one.")
    return studies[0]


def entry_of(found: Study, trained: float, tested: float) -> Entry | None:
    return next((entry for entry in found.entries if (entry.trained, entry.tested) == (trained, tested)), None)


def cell(entry: Entry | None, *keys: str, between: str = " / ") -> str:
    """The means over seeds of these figures, and any classical rules that played in place of the policy."""
    return noted(pair([entry.mean(key) for key in keys], between), entry.plays) if entry else ""


def over_seeds(entry: Entry | None) -> str:
    if not entry:
        return ""
    averages = entry.figures("avg")
    spread = statistics.stdev(averages) if len(averages) > 1 else None
    return noted(pair([entry.mean("avg"), spread], " ± "), entry.plays)


def cr_key(entry: Entry | None) -> str:
    return "samples.cr" if entry and entry.figures("samples.cr") else "cr"


def gmission_rows(own: Study, default: Study) -> Iterator[Row]:
    def figures(name: str, entry: Entry | None) -> Row:
        spreads = {"AVG": ("avg", "samples.avg_std"), "CR": ("samples.cr", "samples.cr_std")}
        return {f"{name} {figure}": cell(entry, *keys, between=" ± ") for figure, keys in spreads.items()}

    rows = {"Greedy": (published.GREEDY["gmission"], own.expert, None)} | {
        f"{rho:g}": (theirs, entry_of(own, rho, rho), entry_of(default, rho, rho))
        for rho, theirs in published.DIAGONAL["gmission"].items()
    }
    for name, ((avg, cr), paper, ours) in rows.items():
        row: Row = {"rho": name, "default AVG": None, "paper AVG": None, "published AVG": avg}
        yield row | figures("default", ours) | figures("paper", paper) | {"published CR": cr}


def baseline_rows(studies: dict[str, Study]) -> Iterator[Row]:
    for name, found in studies.items():
        rules = {entry.column: cell(entry, "avg", cr_key(entry)) for entry in found.baselines}
        yield {"test set": name, "OPT": found.entries[0].mean("avg"), **rules}


def by_rho_rows(found: Study, table: published.Table) -> Iterator[Row]:
    for tested, theirs in table.items():
        names = {trained: f"trained {trained:g}" if trained else "DRL(-OS)" for trained in theirs}
        entries = {name: entry_of(found, trained, tested) for trained, name in names.items()}
        ours = {name: cell(entry, "avg", cr_key(entry)) for name, entry in entries.items()}
        yield {"tested with": f"{tested:g}", "from": "lomar", **ours}
        yield {"from": "published", **{name: pair(theirs[trained]) for trained, name in names.items()}}


def free_disposal_rows(found: Study) -> Iterator[Row]:
    entries = {f"rho {rho:g}": entry_of(found, rho, rho) for rho in published.RHOS} | {"greedy": found.expert}
    yield {"OPT": found.entries[0].mean("avg")} | {name: cell(entry, "avg", "cr") for name, entry in entries.items()}


def tail_rows(folder: Path, usual: Study) -> Iterator[Row]:
    """Of models that were picked for their CR, beside the `usual` ones."""
    others = {f"select=cr, tail {tail}": study(folder, f"table5_tails/tail{tail}-*/tests/large/*") for tail in TAILS}
    for name, found in ({"select=avg": usual} | others).items():
        yield {"models": name} | {f"rho {rho:g}": cell(entry_of(found, rho, rho), "avg", "cr") for rho in TAIL_RHOS}


def tables(folder: Path) -> dict[str, Iterator[Row]]:
    gmission, large = (study(folder, f"tables4_5/paper-*/tests/{name}/*") for name in ("by_rho", "large"))
    default, transfer = study(folder, "default_policy/gmission-*/tests/samples/*"), study(folder, "transfer/*")
    return Rescored(folder).tables() | {
        "The pairs with real free disposal (AVG / CR)": free_disposal_rows(study(folder, "table3/pairs-*")),
        "Classical rules on gMission (AVG / CR)": baseline_rows({"10 x 60": gmission, "100 x 100": large}),
        "gMission (± between samples)": gmission_rows(gmission, default),
        "Table 4 (AVG / CR)": by_rho_rows(gmission, published.TABLE_4),
        "Table 5 (AVG / CR)": by_rho_rows(large, published.TABLE_5),
        "Table 5 for the worst case (AVG / CR)": tail_rows(folder, large),
        "Transfer": iter([{"policy": "any_items", "AVG": over_seeds(entry_of(transfer, 0.8, 0.8))}]),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("outputs/paper"))
    folder = parser.parse_args().folder
    try:
        guarded = [result.metrics["test"]["lomar"] for result in find_results([folder])]
        for title, rows in tables(folder).items():
            print(f"## {title}\n\n{Grid.of('', '', list(rows)).markdown()}")
    except LomarError as error:
        parser.exit(1, f"Error: {error}\n")
    print(f"Violations of the promise in {len(guarded)} tests: {sum(figures['violations'] for figures in guarded)}")
