"""The short account of one result, with what a refit did, for a command or a notebook."""

import shlex

from lomar.report.notices import hint_notices
from lomar.report.studies import Study
from lomar.report.tables import Grid, grids_of
from lomar.report.verdict import promise_over_episodes, verdict
from lomar.results.folders import Result
from lomar.text import listed


def summary_grids(result: Result) -> list[Grid]:
    details = "95% CI", "followed", "violations", "largest shortfall", "episode"
    return [grid.without(*details) for grid in grids_of(Study("", [result]))]


def summary_lines(result: Result) -> list[str]:
    lines = []
    if guarded := (result.metrics.get("test") or result.metrics.get("stress", {})).get("lomar"):
        followed = f" Advice followed: {guarded['followed']:.1%}." if "followed" in guarded else ""
        lines.append(f"Violations of the promise: {guarded['violations']}.{followed}")
    lines += verdict(result)
    lines += hint_notices([result])
    if promise := promise_over_episodes(result):
        lines.append(promise)
    lines += refit_sentences(result)
    return [*lines, f"Run folder: {result.folder}"]


def refit_sentences(result: Result) -> list[str]:
    """Which days a result's model has been fitted to. If it lacks the newest, the last sentence ends in a command."""
    if "refit" in result.metrics:
        return _what_was_refitted(result)
    sentences = []
    days = result.metrics.get("days", {})
    if seen := days.get("tested_but_seen"):
        sentences.append(
            f"The model was fitted or validated on {seen:,} of these test episodes, so the figures may flatter it."
        )
    if result.settings.trial.refit:
        sentences.append("Before each test day, the players were refitted to the days before it, if there were any.")
    if command := refit_command(result):
        sentences.append(
            f"The model has not been fitted to the newest {max(days['unfitted_share'], 0.01):.0%} of the log. "
            f"To get one that has, run: {command}"
        )
    return sentences


def refit_command(result: Result) -> str | None:
    """For a shell, if the result tested a model on a log whose newest days it has not been fitted to."""
    if not result.metrics.get("days", {}).get("unfitted_share"):
        return None
    dataset = result.settings.trial.dataset.arguments
    words = ["lomar", "refit", str(result.config.get("model") or result.folder), dataset["path"]]
    if dataset.get("items"):
        words += ["--items", dataset["items"]]
    if dataset.get("new_items"):
        words.append("--new-items")
    return shlex.join(words)


def _what_was_refitted(result: Result) -> list[str]:
    refit = result.metrics["refit"]
    _, n_arrivals = result.metrics["size"]
    days = f"{refit['days']:,} days, {refit['first']} to {refit['last']}"
    sentences = [
        f"The prices and statistics were fitted to {days if refit['days'] > 1 else 'one episode, ' + refit['last']}. "
        "The network, the expert's rule and the promise are as they were."
    ]
    if change := refit["change"]:
        sentences.append(
            f"The days last changed with {change['name']}, so the earlier ones were brought into line with the "
            f"latest {change['days_since']:,}."
        )
    if stubs := refit.get("stubs"):
        sentences.append(f"These days seem to have been cut short, and were left out: {listed(stubs)}.")
    before = refit["from"]["n_arrivals"]
    return [*sentences, f"It expects {n_arrivals:,} arrivals in an episode; before, it expected {before:,}."]
