"""Logging a comparison to W&B, as one further run beside those that it compares."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lomar.report.comparison import Comparison
from lomar.report.notices import notices
from lomar.results.folders import Result
from lomar.settings import Destination
from lomar.training.tracking import Tracker


def log_comparison(comparison: Comparison, results: Sequence[Result], folder: Path) -> None:
    """W&B keeps its files in `folder`."""
    tracker = Tracker(_destination(results))
    described = {
        "keys": comparison.keys,
        "along": comparison.along,
        "notes": [comparison.grid.caption, *notices(results)],
    }
    tracker.open(folder, {"comparison": described})
    try:
        tracker.log_made(lambda: _media(comparison))
    finally:
        tracker.close(failed=False)


def _destination(results: Sequence[Result]) -> Destination:
    """The project of the first run that logged to W&B, and the group if they all had the same."""
    theirs = [result.settings.logger for result in results if result.settings.logger.name == "wandb"]
    first = theirs[0] if theirs else Destination("wandb")
    group = first.group if all(own.group == first.group for own in theirs) else None
    return replace(first, group=group, run_name="comparison")


def _media(comparison: Comparison) -> dict[str, Any]:
    import matplotlib
    import wandb

    from lomar.report.curves import comparison_picture
    from lomar.report.style import RC

    grid = comparison.grid
    media: dict[str, Any] = {"comparison/table": wandb.Table(list(grid.header), grid.rows)}
    if comparison.along:
        with matplotlib.rc_context(RC):
            picture = comparison_picture(comparison)
            media["comparison/curve"] = wandb.Image(picture.figure, caption=picture.caption)
    return media
