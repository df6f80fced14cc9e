"""Putting every study's tables and figures on one page, and in files."""

import base64
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import matplotlib

from lomar.errors import InputError
from lomar.machine.files import write_atomically
from lomar.report import bank, timelines
from lomar.report.changing import changes_of
from lomar.report.comparison import Comparison, compare
from lomar.report.curves import comparison_picture
from lomar.report.figures import result_pictures
from lomar.report.item_use import usage_of
from lomar.report.notices import hint_notices, noted, notices
from lomar.report.press import Press
from lomar.report.studies import Study, studies_of
from lomar.report.style import RC, Picture
from lomar.report.summary import refit_sentences
from lomar.report.tables import grids_of, replay_grid
from lomar.report.verdict import INTERVALS, promise_over_episodes, verdict
from lomar.results.folders import Result


def write_page(results: Sequence[Result], folder: Path, press: Press, along: str | None = None) -> Path:
    try:
        studies = studies_of(results)
        comparison = compare(results, along)
        with matplotlib.rc_context(RC), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            compared = comparison and _compared(comparison, results, folder / "report", press)
            sections = [
                _section(study, folder / "report", f"{number}-" if len(studies) > 1 else "", press)
                for number, study in enumerate(studies, 1)
            ]
    except KeyError as error:
        raise InputError(f"One of the run folders is damaged: its files lack {error}.") from error
    has_drl = any(entry.trained == 0 for study in studies for entry in study.entries)
    templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
    page = folder / "report.html"
    content = templates.get_template("page.html").render(compared=compared, sections=sections, has_drl=has_drl)
    write_atomically(page, content)
    return page


def _compared(comparison: Comparison, results: Sequence[Result], files: Path, press: Press) -> dict[str, Any]:
    comparison.grid.write(files, comparison.grid.name)
    pictures = [comparison_picture(comparison)] if comparison.along else []
    return {
        "title": comparison.title,
        "notices": notices(results),
        "grid": comparison.grid,
        "pictures": _write_pictures(pictures, files, "", press),
    }


def _was_met(guarantee: dict[str, Any] | None) -> bool:
    """An older run folder may hold one whose assumptions about the data nobody checked."""
    return guarantee is not None and (guarantee.get("checked") or guarantee["assumption"].startswith("free disposal"))


def _section(study: Study, files: Path, prefix: str, press: Press) -> dict[str, Any]:
    grids = list(grids_of(study))
    pictures = list(result_pictures(study))
    details = []
    detailed = study.results[0]
    if picture := timelines.learning(study):
        pictures.append(picture)
    for entry in sorted(study.models, key=lambda entry: (entry.matched, entry.tested), reverse=True):
        first = entry.results[0]
        if entry.tested == first.metrics["rho"] and (replay := first.columns("replay.csv")):
            plays = first.metrics.get("plays")
            pictures.append(timelines.episode(replay, noted(entry.name, [plays]), plays))
            if rows := first.columns("filling.csv"):
                pictures.insert(1, timelines.filling(rows, replay["instance"][0], plays))
            details.append(replay_grid(replay, plays, first.choice))
            detailed = first
            break
    single = study.results[0] if len(study.results) == 1 else None
    credit = None
    if single:
        if picture := bank.running_total(single):
            pictures.insert(2, picture)
        if carries := bank.carry_grid(single):
            grids.append(carries)
        credit = bank.credit_sentence(single)
    pictures += [timelines.worst_cases(result) for result in study.results if "stress" in result.metrics]
    shifted = [result for result in study.results if (result.folder / "shifts.csv").exists()]
    changes = changes_of(shifted[0]) if len(shifted) == 1 else None
    if usage := usage_of(detailed):
        pictures.append(usage.picture)
    if changes:
        pictures.append(changes.picture)

    for grid in grids + details + (changes.grids if changes else []) + ([usage.grid] if usage else []):
        grid.write(files, prefix + grid.name)
    shown = _write_pictures(pictures, files, prefix, press)
    proven = {result.metrics["rho"]: result.metrics.get("guarantee") for result in study.results}
    sentences = [*verdict(single), *refit_sentences(single)] if single else []
    return {
        "title": study.title,
        "prefix": prefix,
        "verdict": sentences,
        "notices": hint_notices(study.results) if sentences else notices(study.results),
        "credit": credit,
        "promise": promise_over_episodes(study.results[0]),
        "has_events": "events" in study.results[0].metrics,
        "intervals": INTERVALS,
        "slack": study.results[0].metrics["slack"],
        "guarantees": sorted((rho, guarantee) for rho, guarantee in proven.items() if rho and _was_met(guarantee)),
        "grids": grids,
        "changes": changes,
        "changes_picture": shown.pop() if changes else None,
        "usage": usage,
        "usage_picture": shown.pop() if usage else None,
        "pictures": shown,
        "details": details,
    }


def _write_pictures(pictures: Sequence[Picture], files: Path, prefix: str, press: Press) -> list[dict[str, str]]:
    """Write each to its files, and return those that go on the page. A name that comes again gets a number."""
    shown = []
    times_met: Counter[str] = Counter()
    for picture, drawn in zip(pictures, press.files([picture.figure for picture in pictures]), strict=True):
        times_met[picture.name] += 1
        stem = prefix + picture.name
        if times_met[picture.name] > 1:
            stem += f"-{times_met[picture.name]}"
        for kind, content in drawn.items():
            write_atomically(files / f"{stem}.{kind}", content)
        if picture.on_page:
            shown.append({"stem": stem, "caption": picture.caption, "png": base64.b64encode(drawn["png"]).decode()})
    return shown
