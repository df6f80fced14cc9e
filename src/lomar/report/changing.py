"""When the days change: rewards on shifted test days, and how far the test days are from the training days."""

import itertools
import math
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from lomar.evaluation.metrics import ratios
from lomar.matching.shifts import SHIFTS, Shift
from lomar.report.notices import noted, plays_of
from lomar.report.style import BLACK, BLUE, GREY, PALETTE, Picture, canvas, legend
from lomar.report.tables import Cell, Grid
from lomar.results.folders import Result
from lomar.text import counted

LABELS = {
    Shift(): "As they are",
    SHIFTS["half"]: "Half the traffic",
    SHIFTS["double"]: "Twice the traffic",
    SHIFTS["cheap"]: "Weights 40% lower",
    SHIFTS["dear"]: "Weights 50% higher",
    SHIFTS["items"]: "Some {choice}s up, some down",
    SHIFTS["early"]: "Arrivals come earlier",
}


class Measure(NamedTuple):
    """The words for one way in which test days can differ from training days. A `choice` is an item or a bundle."""

    title: str
    above: str  # for a ratio above 1
    below: str


MEASURES = {
    "traffic": Measure("Traffic", "they have {:.0%} more arrivals", "they have {:.0%} fewer arrivals"),
    "level": Measure("Level of weights", "their weights are {:.0%} higher", "their weights are {:.0%} lower"),
    "items": Measure(
        "Spread of the {choice}s' levels", "a typical {choice}'s weights have moved by {:.0%} against the others'", ""
    ),
    "timing": Measure("Timing", "their arrivals come {:.0%} later", "their arrivals come {:.0%} earlier"),
}

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Changes:
    """A part of the page."""

    sentences: list[str]
    grids: list[Grid]
    picture: Picture


def changes_of(result: Result) -> Changes | None:
    """None for a folder that has no shifted days."""
    if not (rows := result.columns("shifts.csv")):
        return None
    keys = [field.name for field in fields(Shift)]
    count = int(rows["instances"][0])
    shifts = [Shift(*values) for values in zip(*(rows[key].tolist() for key in keys), strict=True)]
    labels = [LABELS.get(shift, str(shift)).format(choice=result.choice) for shift in shifts]
    baselines = {name: own for name, own in rows.items() if name not in (*keys, "instances", "lomar", "expert")}
    best = np.max(list(baselines.values()), 0)
    if not any(np.array_equal(own, rows["expert"]) for own in baselines.values()):
        baselines["expert"] = rows["expert"]
    shares = {name: ratios(own, best) for name, own in {"lomar": rows["lomar"], **baselines}.items()}

    ours = noted("lomar", plays_of([result]))
    columns = {ours: rows["lomar"], **baselines, "lomar / best baseline": shares["lomar"]}
    records: list[dict[str, Cell]] = [
        {"test days": label, **{name: float(own[row]) for name, own in columns.items()}}
        for row, label in enumerate(labels)
    ]
    caption = (
        f"Mean rewards on changed copies of the first {_days(count, 'test')}. The model plays under its guard, at rho "
        f"{result.metrics['rho']:g}. Neither it nor a baseline is fitted again, or told of the change. No weight "
        "rises above its w_max."
    )
    if all(shift.lean == 1 for shift in shifts):
        caption += " Earlier arrivals are left out: " + (
            "moving a job's start would change what it overlaps."
            if result.mode.timed
            else "these days have no clock, so only the order of arrivals counts."
        )
    drift = result.columns("drift.csv")
    sentences = [_shift_sentence(labels, shares["lomar"]), _drift_sentence(drift, result.choice)]
    grids = [Grid.of("shifts", caption, records)]
    if drift:
        grids.append(_drift_grid(drift, result.choice))
    return Changes(sentences, grids, _picture(labels, shares, ours))


def _shift_sentence(labels: list[str], shares: np.ndarray) -> str:
    worst = 1 + int(shares[1:].argmin())
    return (
        f"The model earns {shares[0]:.1%} of the best baseline's reward on these days as they are, and from "
        f"{shares[worst]:.1%} ({labels[worst].lower()}) to {shares[1:].max():.1%} on the changed copies."
    )


def _picture(labels: list[str], shares: Columns, ours: str) -> Picture:
    figure, ax = canvas(1, 0.8 + 0.3 * len(labels))
    rows = np.arange(len(labels))
    looks = zip(itertools.cycle("s^vD"), itertools.cycle((GREY, *PALETTE[1:])))
    ax.axvline(100, color=BLACK, linewidth=0.8)
    for name, own in shares.items():
        if name == "lomar":
            ax.plot(100 * own, rows, "o", color=BLUE, markersize=8, label=ours)
        else:
            marker, colour = next(looks)
            ax.plot(100 * own, rows, marker, color=colour, markersize=5, markeredgecolor="white", mew=0.4, label=name)
    ax.set_yticks(rows, labels)
    ax.set(xlabel="Reward, as a share of the best baseline's in that row (%)", ylim=(len(rows) - 0.5, -0.5))
    legend(figure, ax)
    return Picture("shifts", "Changed test days. To the right of the line, the model beats every baseline.", figure)


def _measured(drift: Columns) -> dict[str, tuple[float, float]]:
    """Each measure's ratio, and its difference in SDs."""
    return {name: (float(drift[name][0]), float(drift[f"{name}_sds"][0])) for name in MEASURES if name in drift}


def _drift_grid(drift: Columns, choice: str) -> Grid:
    records: list[dict[str, Cell]] = [
        {
            "measure": MEASURES[name].title.format(choice=choice),
            "test / training": ratio,
            "difference, in day-to-day SDs": sds if math.isfinite(sds) else "no variation in training",
        }
        for name, (ratio, sds) in _measured(drift).items()
    ]
    caption = (
        f"The first {_days(drift['instances'][0], 'test')}, unchanged, against "
        f"{_days(drift['training_instances'][0], 'training')}. An SD is the standard deviation between training days."
    )
    if "items" in drift:
        caption += f" The spread is the factor by which a typical {choice}'s weights have moved against the others'."
    if "timing" in drift:
        caption += " Timing is the mean of the clock's progress at an arrival, so below 1 is earlier."
    return Grid.of("drift", caption, records)


def _drift_sentence(drift: Columns, choice: str) -> str:
    if not drift:
        return "This test has no training days to compare its days with."
    measured = _measured(drift)
    if drift["training_instances"][0] < 2:
        return "One training day cannot show whether the test days differ from it by more than days usually do."
    sizes = {name: abs(sds) for name, (_, sds) in measured.items() if abs(sds) >= 1}
    if not sizes:
        return (
            "The test days are like the training days: they differ from them by less than those vary from day to day."
        )
    name = max(sizes, key=sizes.__getitem__)
    ratio = measured[name][0]
    size = sizes[name]
    against = f"{size:.1f} times the day-to-day variation" if size < math.inf else "where the training days never vary"
    words = MEASURES[name].above if ratio > 1 else MEASURES[name].below
    difference = words.format(abs(ratio - 1), choice=choice)
    return f"The test days differ from the training days most in that {difference}, {against}."


def _days(count: float, kind: str) -> str:
    return counted(int(count), f"{kind} day")
