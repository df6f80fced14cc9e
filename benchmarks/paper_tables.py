"""What `make reproduce` found, beside the paper's figures, as Markdown: python benchmarks/paper_tables.py [FOLDER]."""

import argparse
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path

import published

from lomar.errors import LomarError
from lomar.report.studies import Entry, Study, studies_of
from lomar.report.tables import Cell, Grid
from lomar.results.folders import Result, find_results

Row = dict[str, Cell]


def study(folder: Path, pattern: str) -> Study:
    """Of the results in the folders below `folder` that match `pattern`, which must have the same settings."""
    results = [Result.read(path.parent) for path in sorted(folder.glob(f"{pattern}/metrics.json"))]
    if len(studies := studies_of(results)) != 1:
        raise LomarError(f"{folder / pattern} holds runs with {len(studies)} sets of settings: expected one.")
    return studies[0]


def entry_of(found: Study, trained: float, tested: float) -> Entry | None:
    return next((entry for entry in found.entries if (entry.trained, entry.tested) == (trained, tested)), None)


def pair(figures: Sequence[float | None], between: str = " / ") -> str:
    return between.join(f"{figure:.3f}" for figure in figures if figure is not None)


def cell(entry: Entry | None, *keys: str, between: str = " / ") -> str:
    """The means over seeds of these figures."""
    return pair([entry.mean(key) for key in keys], between) if entry else ""


def over_seeds(entry: Entry | None) -> str:
    averages = entry.figures("avg") if entry else []
    return cell(entry, "avg") + (f" ± {statistics.stdev(averages):.3f}" if len(averages) > 1 else "")


def cr_key(entry: Entry | None) -> str:
    return "samples.cr" if entry and entry.figures("samples.cr") else "cr"


def movielens_rows(own: Study, default: Study) -> Iterator[Row]:
    for rho, (avg, cr) in published.DIAGONAL["movielens"].items():
        row: Row = {"rho": f"{rho:g}", "published AVG": avg, "published CR": cr}
        for name, found in (("paper", own), ("default", default)):
            entry = entry_of(found, rho, rho)
            row |= {f"{name} AVG": over_seeds(entry), f"{name} CR": cell(entry, "cr")}
        yield row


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


def by_expert_rows(studies: dict[str, Study], theirs: list[published.Pair], *keys: str) -> Iterator[Row]:
    names = ["DRL", *(f"rho {rho:g}" for rho in published.RHOS[1:]), "the expert"]
    for expert, found in studies.items():
        entries = [*(entry_of(found, rho, rho) for rho in published.RHOS), found.expert]
        yield {"expert": expert} | {name: cell(entry, *keys) for name, entry in zip(names, entries, strict=True)}
    yield {"expert": "published"} | {name: pair(figures) for name, figures in zip(names, theirs, strict=True)}


def tables(folder: Path) -> dict[str, Iterator[Row]]:
    movielens = study(folder, "table1/paper-*/tests/by_rho/*")
    gmission, large = (study(folder, f"tables4_5/paper-*/tests/{name}/*") for name in ("by_rho", "large"))
    orders = {"skip_greedy": study(folder, "table2/paper-skip_greedy-*/tests/orders/*")}
    free = {name: study(folder, f"table3/paper-{name}-*") for name in ("heaviest", "greedy")}
    sets = {"MovieLens 10 x 60": movielens, "gMission 10 x 60": gmission, "gMission 100 x 100": large}
    return {
        "Classical rules, with no guard (AVG / CR)": baseline_rows(sets),
        "MovieLens (± between seeds)": movielens_rows(movielens, study(folder, "default_policy/movielens-*")),
        "gMission (± between samples)": gmission_rows(
            gmission, study(folder, "default_policy/gmission-*/tests/samples/*")
        ),
        "Table 1 (AVG / CR)": by_rho_rows(movielens, published.TABLE_1),
        "Table 2 (mean / deviation)": by_expert_rows(orders, published.TABLE_2, "orders.mean", "orders.std"),
        "Table 3 (AVG / CR)": by_expert_rows(free, published.TABLE_3, "avg", "cr"),
        "Table 4 (AVG / CR)": by_rho_rows(gmission, published.TABLE_4),
        "Table 5 (AVG / CR)": by_rho_rows(large, published.TABLE_5),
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
