"""The tables that the commands print."""

from collections.abc import Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from lomar.evaluation.metrics import flatten
from lomar.experts import BASELINES
from lomar.report import write_report
from lomar.report.comparison import compare
from lomar.report.keys import differing, keyed, shown
from lomar.report.notices import notices
from lomar.report.summary import summary_grids, summary_lines
from lomar.report.tables import INTERVAL, Cell, Grid
from lomar.results.folders import Result, find_results

COLUMNS = {
    "best_step": "val.best_step",
    "avg": "test.lomar.avg",
    "cr": "test.lomar.cr",
    "p99": "test.lomar.tail.p99",
    "worst_vs_expert": "test.lomar.worst_vs_expert",
    "violations": "test.lomar.violations",
    "policy_avg": "test.policy.avg",
    "expert_avg": "test.expert.avg",
    **{f"{name}_avg": f"test.baselines.{name}.avg" for name in BASELINES},
    "opt_avg": "test.opt.avg",
    "val_best": "val.best",
    "seconds": "train.seconds",
    "stress_policy": "stress.policy.worst_vs_expert",
    "stress_lomar": "stress.lomar.worst_vs_expert",
}


def print_grid(grid: Grid) -> None:
    header, *rows = grid.texts()
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        table.add_column(Text(name), justify="right" if index else "left")
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=1000).print(table)  # wide enough never to cut a figure short


def print_result(result: Result) -> None:
    for grid in summary_grids(result):
        print_grid(grid)
    print(*summary_lines(result), sep="\n")


def summarise_folder(folder: Path, report: bool) -> None:
    """One row for each job below `folder`, printed and saved; and the comparison and report of all that they tested."""
    results = find_results([folder])
    folders = {result.folder for result in results}
    grid = summary_grid([result for result in results if folders.isdisjoint(result.folder.parents)], folder)
    grid.write_csv(folder / "summary.csv")
    print_grid(grid.without("folder", "policy_avg", "opt_avg", "worst_vs_expert"))
    if comparison := compare(results):
        print(f"{comparison.title}, ± 95% intervals over seeds. A gain is tested in pairs, on the shared instances.")
        print_grid(comparison.grid.without("best_step", "p90", f"p90{INTERVAL}", "p95", f"p95{INTERVAL}"))
    print(*notices(results), f"Summary: {folder / 'summary.csv'}", sep="\n")
    if report:
        print(f"Report: {write_report(results, folder)}")
    if comparison and any("train" in own.metrics and own.settings.logger.name == "wandb" for own in results):
        from lomar.training.comparisons import log_comparison  # only training needs Lightning

        log_comparison(comparison, results, folder)


def summary_grid(results: Sequence[Result], root: Path) -> Grid:
    settings = [keyed(result, ("logger", "expert.seed", "resume")) for result in results]
    keys = differing(settings) or ["rho"]
    records: list[dict[str, Cell]] = []
    for result, own in zip(results, settings, strict=True):
        metrics = flatten(result.metrics)
        record: dict[str, Cell] = {shown(key): str(own.get(key, "null")) for key in keys}
        record["plays"] = metrics.get("plays", "policy") if "model" in result.metrics else None
        record |= {name: metrics.get(key) for name, key in COLUMNS.items()}
        records.append(record | {"folder": str(result.folder.relative_to(root))})
    return Grid.of("summary", "", records)
