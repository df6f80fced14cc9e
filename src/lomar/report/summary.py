"""The short account of one result, which a command prints and a notebook shows."""

from lomar.report.refitting import refit_sentences
from lomar.report.studies import Study
from lomar.report.tables import Grid, grids_of
from lomar.report.verdict import promise_over_episodes, verdict
from lomar.results.folders import Result


def summary_grids(result: Result) -> list[Grid]:
    return [grid.without("95% CI", "followed", "violations", "episode") for grid in grids_of(Study("", [result]))]


def summary_lines(result: Result) -> list[str]:
    lines = []
    if guarded := (result.metrics.get("test") or result.metrics.get("stress", {})).get("lomar"):
        followed = f" Advice followed: {guarded['followed']:.1%}." if "followed" in guarded else ""
        lines.append(f"Violations of the promise: {guarded['violations']}.{followed}")
    lines += [*verdict(result), *filter(None, [promise_over_episodes(result)]), *refit_sentences(result)]
    return [*lines, f"Run folder: {result.folder}"]
