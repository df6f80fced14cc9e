"""Writing what tests found to run folders."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lomar.errors import PromiseError
from lomar.evaluation.outcomes import Outcome
from lomar.results.folders import write_config, write_metrics, write_rows


def write_outcome(folder: Path, config: Mapping[str, Any], outcome: Outcome) -> None:
    """The metrics come last, as they mark the folder finished."""
    write_config(folder, {**config, "rho": outcome.metrics["rho"]})
    for name, rows in outcome.tables.items():
        write_rows(folder / f"{name}.csv", rows)
    write_metrics(folder, outcome.metrics)


def write_each_rho(folder: Path, config: Mapping[str, Any], outcomes: Sequence[Outcome]) -> list[Path]:
    """In a subfolder for each; return those."""
    folders = [folder / f"rho={outcome.metrics['rho']}" for outcome in outcomes]
    for own, outcome in zip(folders, outcomes, strict=True):
        write_outcome(own, config, outcome)
    return folders


def check_promise(results: Sequence[Mapping[str, Any]], folder: Path) -> None:
    """Fail if any of these metrics count a violation."""
    guarded = (metrics.get("test", metrics.get("stress", {})).get("lomar", {}) for metrics in results)
    if violations := sum(figures.get("violations", 0) for figures in guarded):
        raise PromiseError(f"The promise was broken on {violations} instances; see {folder}. This is a bug.")
