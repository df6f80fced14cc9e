"""Sorting results into studies: one setting each, with an entry for every algorithm tested in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lomar.errors import InputError
from lomar.evaluation.metrics import flatten, half_interval, ratios
from lomar.report.keys import INCIDENTAL, differing, keyed, shown, spelled
from lomar.report.notices import noted, plays_of
from lomar.results.folders import Result
from lomar.text import counted

NOT_A_SETTING = (*INCIDENTAL, "rho", "engine")  # of a study, which compares across rho and seeds


@dataclass
class Entry:
    """One algorithm in one setting, over all its seeds."""

    column: str  # of instances.csv: opt, expert, policy, lomar, or the name of a baseline
    name: str
    results: list[Result]
    trained: float | None = None
    tested: float | None = None

    @property
    def plays(self) -> list[str | None]:
        """For each of its models, the rule that replaced the policy, if one did."""
        return plays_of(self.results) if self.column in ("policy", "lomar") else []

    @property
    def label(self) -> str:
        return noted(self.name, self.plays)

    @property
    def matched(self) -> bool:
        """Guarded, and tested as it was trained."""
        return self.column == "lomar" and self.trained == self.tested

    @cached_property
    def _instances(self) -> list[dict[str, np.ndarray]]:
        tables = [result.columns("instances.csv") for result in self.results]
        for result, table in zip(self.results, tables, strict=True):
            if not {self.column, "opt", "expert"} <= table.keys():
                raise InputError(f"{result.folder / 'instances.csv'} is missing or damaged.")
            if len(table["opt"]) != result.metrics["test"]["instances"]:
                raise InputError(f"{result.folder / 'instances.csv'} has lost or gained rows.")
        return tables

    def rewards(self, column: str | None = None) -> list[np.ndarray]:
        """For each seed, its own reward on each test instance, or that of another `column`."""
        return [table[column or self.column] for table in self._instances]

    def ratios(self, reference: str = "opt") -> np.ndarray:
        return np.concatenate([ratios(table[self.column], table[reference]) for table in self._instances])

    def figures(self, key: str) -> list[float]:
        """A figure from `metrics.json`, for each seed that has it."""
        tests = (result.metrics["test"] for result in self.results)
        found = (flatten(test.get(self.column) or test["baselines"][self.column]) for test in tests)
        return [figures[key] for figures in found if key in figures]

    def mean(self, key: str) -> float | None:
        values = self.figures(key)
        return float(np.mean(values)) if values else None

    @property
    def interval(self) -> float:
        """Half the 95% confidence interval of AVG over test instances, each averaged over the seeds."""
        return half_interval(np.mean(self.rewards(), 0), self.results[0].metrics.get("pool"))


@dataclass
class Study:
    title: str
    results: list[Result]

    @cached_property
    def entries(self) -> list[Entry]:
        """OPT, the expert, and each model at each rho, in that order."""
        found: dict[tuple[Any, ...], Entry] = {}
        seen = set()

        def add(result: Result, source: Any, order: tuple[float, ...], entry: Entry) -> None:
            """An entry takes one result from each `source`: an expert at one seed, or a model."""
            if (order, source) not in seen:
                seen.add((order, source))
                found.setdefault(order, entry).results.append(result)

        for result in self.results:
            if "test" not in result.metrics:
                continue
            label = "OPT (LP bound)" if result.metrics.get("opt_is_a_bound") else "OPT"
            add(result, None, (0,), Entry("opt", label, []))
            add(result, result.settings.trial.seed, (1,), Entry("expert", self._expert_label, []))
            if model := result.metrics.get("model"):
                trained = model["rho"]
                tested = result.metrics["rho"]
                add(result, model["id"], (2, trained, 0), Entry("policy", label_of(trained, 0), [], trained, 0))
                if tested:
                    guarded = Entry("lomar", label_of(trained, tested), [], trained, tested)
                    add(result, model["id"], (2, trained, tested), guarded)
        return [found[order] for order in sorted(found)]

    @cached_property
    def _expert_label(self) -> str:
        name = self.results[0].settings.trial.expert.name
        chosen = sorted({result.metrics["best_rule"] for result in self.results if "best_rule" in result.metrics})
        return f"Expert ({name}: {', '.join(chosen)})" if chosen else f"Expert ({name})"

    @cached_property
    def baselines(self) -> list[Entry]:
        """Each is fitted on a seed's training data, so each seed counts once."""
        found: dict[str, dict[int, Result]] = {}
        for result in self.results:
            for name in result.metrics.get("test", {}).get("baselines", ()):
                found.setdefault(name, {}).setdefault(result.settings.trial.seed, result)
        return [Entry(name, f"Baseline ({name})", list(seeds.values())) for name, seeds in found.items()]

    @property
    def other_baselines(self) -> list[Entry]:
        """Those that are not the expert over again."""
        return [entry for entry in self.baselines if not all(_is_expert(entry.column, own) for own in entry.results)]

    @property
    def optimum(self) -> Entry:
        return self.entries[0]

    @property
    def expert(self) -> Entry:
        return self.entries[1]

    @property
    def models(self) -> list[Entry]:
        """With a guard or without."""
        return self.entries[2:]

    @property
    def guarded(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.column == "lomar"]

    @property
    def main(self) -> list[Entry]:
        """The models worth a curve each: DRL, DRL-OS and LOMAR; or all, if they are few."""
        if len(self.models) <= 5:
            return self.models
        return [entry for entry in self.models if entry.matched or not entry.trained] or self.models


def _is_expert(baseline: str, result: Result) -> bool:
    """The same rule with other arguments earns something else, and is another algorithm."""
    test = result.metrics["test"]
    expert = result.metrics.get("best_rule") or result.settings.trial.expert.name
    return baseline == expert and math.isclose(test["baselines"][baseline]["avg"], test["expert"]["avg"])


def label_of(trained: float, tested: float) -> str:
    if not trained:
        return f"DRL-OS, rho {tested:g}" if tested else "DRL"
    if trained == tested:
        return f"LOMAR, rho {tested:g}"
    return f"Trained {trained:g}, rho {tested:g}" if tested else f"Unguarded (trained {trained:g})"


def label_over(name: str, entries: Sequence[Entry]) -> str:
    """For a line or a column through several entries. A model that is in more than one counts once."""
    models = {(entry.trained, own.metrics["model"]["id"]): own for entry in entries for own in entry.results}
    return noted(name, plays_of(models.values()))


def _refitting(result: Result) -> str:
    """What sets a refit, or a test that refits, apart from an ordinary test."""
    if "refit" in result.metrics:
        return f"refitted up to {result.metrics['refit']['last']} (model {result.metrics['model']['id'][:8]})"
    if result.config.get("refit"):
        return "refitted before each day"
    return ""


def circumstances(result: Result) -> dict[str, Any]:
    """What changes a test, though the config does not show it. Models that have seen days are tested on others."""
    return {"refit": _refitting(result) or None, "days left out": result.metrics.get("days", {}).get("left_out", 0)}


def studies_of(results: Sequence[Result]) -> list[Study]:
    groups: dict[str, list[Result]] = {}
    for result in results:
        setting = keyed(result, NOT_A_SETTING) | circumstances(result)
        groups.setdefault(repr(sorted((key, spelled(value)) for key, value in setting.items())), []).append(result)
    titled = ("dataset.name", "dataset.n_items", "dataset.n_arrivals", "expert.name", "disposal", "carry", "credit")
    keys = differing([keyed(group[0], (*NOT_A_SETTING, "refit")) for group in groups.values()])
    return [Study(_title(group[0], [key for key in keys if key not in titled]), group) for group in groups.values()]


def _title(result: Result, keys: Sequence[str]) -> str:
    """`keys` are the further settings that tell its study from the others."""
    trial = result.settings.trial
    n_items, n_arrivals = result.metrics["size"]
    mode = counted(result.metrics["bundles"], "bundle") if result.mode.bundled else result.mode.title
    parts = [f"{trial.dataset.name} {n_items:,} x {n_arrivals:,}", f"expert {trial.expert.name}", mode]
    if refitting := _refitting(result):
        parts.append(refitting)
    parts += [f"{name} {value:g}" for name, value in (("carry", trial.carry), ("credit", trial.credit)) if value]
    settings = keyed(result)
    parts += [f"{shown(key)}={spelled(settings[key])}" for key in keys if key in settings]
    return ", ".join(parts)
