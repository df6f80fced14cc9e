"""Comparing tests along whatever differs between them: a row for each setting, over its seeds, with a paired test."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lomar.errors import InputError
from lomar.evaluation.metrics import TAILS, half_interval, paired_p_value
from lomar.report.keys import INCIDENTAL, Keyed, differing, follows, is_number, keyed, shown, spelled
from lomar.report.notices import rules_played
from lomar.report.studies import Entry, circumstances
from lomar.report.tables import INTERVAL, Cell, Grid
from lomar.results.folders import Result

FIGURES = {"AVG": "avg", "CR": "cr", **{f"p{percent}": f"tail.p{percent}" for percent in TAILS}}
TRAINED = "trained "  # begins the key of a setting that a model was trained with, where a test changed it
SAME_INSTANCES = ("dataset.hint_noise", "dataset.val_size")  # keys of a dataset that leave its test instances alone
CAPTION = (
    "Each figure is a mean over seeds, ± its 95% interval over them (Student's t), for which it takes two seeds. "
    "The gain in AVG is against the row that is named, and is given only where both were tested on the same instances. "
    "Its interval and p come from a two-sided paired t-test over those instances, with each one's reward averaged over "
    "the seeds. They speak of these models, and not of what other seeds would give; p is not adjusted for the number "
    "of rows."
)
AGAINST_A_BOUND = "CR and the tails are ratios to OPT, which is a linear programme's bound where no optimum is known."


@dataclass(frozen=True)
class Row:
    """One setting, over its seeds."""

    settings: Keyed
    entry: Entry  # of the guarded models; or of the expert, in a test that had no model
    best_steps: list[int]  # of those models whose policy plays, and whose training run is known

    def estimate(self, figure: str) -> tuple[float, float | None]:
        """The mean of one of `FIGURES`, and half its 95% interval over seeds if there are several."""
        values = np.array(self.entry.figures(FIGURES[figure]))
        return float(values.mean()), half_interval(values) if len(values) > 1 else None

    def named(self, keys: Sequence[str]) -> str:
        return ", ".join(f"{shown(key)}={spelled(self.settings.get(key))}" for key in keys)

    @property
    def plays(self) -> str:
        rules = set(self.entry.plays)
        if not rules:
            return self.entry.results[0].settings.trial.expert.name
        return rules_played(self.entry.plays) if len(rules) > 1 else rules.pop() or "policy"

    def shares_instances(self, other: "Row") -> bool:
        """The settings cannot show that a file has changed, nor OPT that arrivals were shuffled, so both must agree."""
        if self._dataset != other._dataset:
            return False
        first, *optima = self.entry.rewards("opt") + other.entry.rewards("opt")
        return all(own.shape == first.shape and np.allclose(own, first, rtol=1e-6, atol=0) for own in optima)

    @property
    def _dataset(self) -> dict[str, str]:
        keys = (key for key in self.settings if key.startswith("dataset.") and key not in SAME_INSTANCES)
        return {key: spelled(self.settings[key]) for key in keys}


@dataclass(frozen=True)
class Comparison:
    keys: list[str]  # that tell its rows apart
    along: str | None  # the key on the axis; None if only seeds differ
    rows: list[Row]  # line by line

    @property
    def title(self) -> str:
        return f"Comparison by {', '.join(map(shown, self.keys))}" if self.keys else "Over all seeds"

    @property
    def is_curve(self) -> bool:
        return self.along is not None and _is_axis(self.along, [row.settings for row in self.rows])

    @cached_property
    def lines(self) -> dict[str, list[Row]]:
        """By the values of the other keys. One that merely follows the axis starts no line."""
        settings = [row.settings for row in self.rows]
        others = [key for key in self.keys if self.along and not follows(key, [self.along], settings)]
        lines: dict[str, list[Row]] = {}
        for row in self.rows:
            lines.setdefault(row.named(others), []).append(row)
        return lines

    def reference(self, number: int) -> int | None:
        """Of the earlier rows with the same instances, the first at the same place on the axis, or else the first."""
        row = self.rows[number]
        axis = [self.along] if self.along else []
        earlier = sorted(range(number), key=lambda other: self.rows[other].named(axis) != row.named(axis))
        return next((other for other in earlier if row.shares_instances(self.rows[other])), None)

    @cached_property
    def grid(self) -> Grid:
        bound = any(row.entry.results[0].metrics.get("opt_is_a_bound") for row in self.rows)
        caption = f"{CAPTION} {AGAINST_A_BOUND}" if bound else CAPTION
        return Grid.of("comparison", caption, [self._record(number) for number in range(len(self.rows))])

    def _record(self, number: int) -> dict[str, Cell]:
        row = self.rows[number]
        record: dict[str, Cell] = {"row": number + 1}
        record |= {shown(key): spelled(row.settings.get(key)) for key in self.keys}
        record |= {"plays": row.plays, "best_step": ", ".join(map(str, row.best_steps)) or None}
        record["seeds"] = len(row.entry.results)
        for figure in FIGURES:
            record[figure], record[figure + INTERVAL] = row.estimate(figure)
        violations = row.entry.figures("violations")
        record["violations"] = int(sum(violations)) if violations else None
        return record | self._paired_test(number)

    def _paired_test(self, number: int) -> dict[str, Cell]:
        reference = self.reference(number)
        if reference is None:
            return {}
        ours, theirs = self.rows[number].entry, self.rows[reference].entry
        gains = np.mean(ours.rewards(), 0) - np.mean(theirs.rewards(), 0)
        pool = ours.results[0].metrics.get("pool")
        record: dict[str, Cell] = {"against row": reference + 1, "gain": float(gains.mean())}
        if len(gains) > 1:
            record |= {"gain" + INTERVAL: half_interval(gains, pool), "p (paired t)": paired_p_value(gains, pool)}
        return record


def compare(results: Sequence[Result], along: str | None = None) -> Comparison | None:
    """None unless `results` hold several tests. `along` is the key for the axis, which is otherwise chosen."""
    tests = [result for result in results if "test" in result.metrics]
    trainings = [_training_of(test, tests) for test in tests]
    settings = _settings_of(tests, trainings)
    keys = differing(settings)
    along = _named_axis(along, keys) if along else _best_axis(keys, settings)
    groups: dict[tuple[str, ...], dict[Any, int]] = {}
    for index, (test, own) in enumerate(zip(tests, settings, strict=True)):
        run = test.config["seed"], test.metrics.get("model", {}).get("id")  # which counts once, however often tested
        groups.setdefault(tuple(spelled(own.get(key)) for key in keys), {}).setdefault(run, index)
    if sum(map(len, groups.values())) < 2:
        return None
    rows = []
    for group in groups.values():
        members = list(group.values())
        rows.append(_row(settings[members[0]], [tests[i] for i in members], [trainings[i] for i in members]))
    keys.sort(key=lambda key: key == along)
    return Comparison(keys, along, _in_order(rows, keys))


def _row(settings: Keyed, tests: list[Result], trainings: Sequence[Result | None]) -> Row:
    column = "lomar" if "model" in tests[0].metrics else "expert"
    steps = [run.metrics["val"]["best_step"] for run in trainings if run and "plays" not in run.metrics]
    return Row(settings, Entry(column, column, tests), steps)


def _training_of(test: Result, results: Sequence[Result]) -> Result | None:
    """The run that trained a test's model, if it is among `results`. Best is one whose folder holds the test."""
    runs = [run for run in results if "val" in run.metrics and run.metrics["model"] == test.metrics.get("model")]
    return max(runs, key=lambda run: test.folder.is_relative_to(run.folder), default=None)


def _settings_of(tests: Sequence[Result], trainings: Sequence[Result | None]) -> list[Keyed]:
    """Each test's own, and what its model was trained with for the keys that any test changed."""
    tested = [keyed(test, (*INCIDENTAL, "refit")) for test in tests]
    trained = [keyed(run or test, (*INCIDENTAL, "refit")) for test, run in zip(tests, trainings, strict=True)]
    for test, own in zip(tests, trained, strict=True):
        own["rho"] = test.metrics.get("model", test.metrics)["rho"]
    changed = dict.fromkeys(key for pair in zip(tested, trained, strict=True) for key in differing(pair))
    return [
        own
        | {TRAINED + key: before.get(key) for key in changed}
        | circumstances(test)
        | {"player": "lomar" if "model" in test.metrics else "the expert alone"}
        for test, own, before in zip(tests, tested, trained, strict=True)
    ]


def _is_axis(key: str, settings: Sequence[Keyed]) -> bool:
    return all(is_number(own.get(key)) and math.isfinite(own[key]) for own in settings)


def _best_axis(keys: Sequence[str], settings: Sequence[Keyed]) -> str | None:
    """A number before a name; then any key before rho, which makes good lines; then the one with most values."""

    def merit(key: str) -> tuple[bool, bool, bool, int]:
        values = len({spelled(own.get(key)) for own in settings})
        return _is_axis(key, settings), not key.startswith(TRAINED), key != "rho", values

    return max(keys, key=merit, default=None)


def _named_axis(name: str, keys: Sequence[str]) -> str:
    for key in keys:
        if name in (key, shown(key)):
            return key
    varying = f"They differ in {', '.join(map(shown, keys))}." if keys else "They have the same settings."
    raise InputError(f"These runs cannot be compared along {name}. {varying}")


def _in_order(rows: Sequence[Row], keys: Sequence[str]) -> list[Row]:
    """Numbers rise, and names stay in the order in which they were given."""
    settings = [row.settings for row in rows]

    def place(row: Row, key: str) -> float:
        values = [own.get(key) for own in settings]
        return row.settings[key] if all(map(is_number, values)) else values.index(row.settings.get(key))

    return sorted(rows, key=lambda row: [place(row, key) for key in keys])
