"""Sorting results into studies: one setting each, with an entry for every algorithm tested in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lomar.errors import InputError
from lomar.evaluation.metrics import flatten, half_interval, ratios
from lomar.results.folders import Result

# A study compares across rho and seeds. The other keys here change no figure.
NOT_A_SETTING = (
    "rho",
    "seed",
    "expert.seed",
    "model",
    "resume",
    "logger",
    "data_dir",
    "solver",
    "report",
    "engine",
    "skip_finished",
    "also_test",
    "trainer.accelerator",
    "trainer.strategy",
    "trainer.threads",
)


def differing(configs: Sequence[Mapping[str, Any]], ignored: Sequence[str] = ()) -> list[str]:
    """The dotted keys that tell `configs` apart. Where a group's name differs, it stands for the group."""
    flat = [flatten(dict(config)) for config in configs]
    keys = dict.fromkeys(key for config in flat for key in config if not _among(key, ignored))
    keys = {key: None for key in keys if len({repr(config.get(key)) for config in flat}) > 1}
    found = []
    for key in keys:
        group = key.partition(".")[0]
        within = {(repr(config.get(f"{group}.name")), repr(config.get(key))) for config in flat}
        if key == f"{group}.name" or len(within) > len({name for name, _ in within}):
            found.append(key)
    return found


def _among(key: str, keys: Sequence[str]) -> bool:
    return key in keys or key.partition(".")[0] in keys


@dataclass
class Entry:
    """One algorithm in one setting, over all its seeds."""

    column: str  # of instances.csv: opt, expert, policy, lomar, or the name of a baseline
    label: str
    results: list[Result]
    trained: float | None = None
    tested: float | None = None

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
        rewards = [table[self.column] for table in self._instances]
        return half_interval(np.mean(rewards, 0), self.results[0].metrics.get("pool"))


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
            """An entry takes one result from each `source`: an expert, or a model."""
            if (order, source) not in seen:
                seen.add((order, source))
                found.setdefault(order, entry).results.append(result)

        for result in self.results:
            if "test" not in result.metrics:
                continue
            label = "OPT (LP bound)" if result.metrics.get("opt_is_a_bound") else "OPT"
            add(result, None, (0,), Entry("opt", label, []))
            expert = result.settings.trial.expert
            add(result, repr(expert), (1,), Entry("expert", f"Expert ({expert.name})", []))
            if model := result.metrics.get("model"):
                trained = model["rho"]
                tested = result.metrics["rho"]
                add(result, model["id"], (2, trained, 0), Entry("policy", label_of(trained, 0), [], trained, 0))
                if tested:
                    guarded = Entry("lomar", label_of(trained, tested), [], trained, tested)
                    add(result, model["id"], (2, trained, tested), guarded)
        return [found[order] for order in sorted(found)]

    @cached_property
    def baselines(self) -> list[Entry]:
        """Each is fitted on a seed's training data, so each seed counts once."""
        found: dict[str, dict[int, Result]] = {}
        for result in self.results:
            for name in result.metrics.get("test", {}).get("baselines", ()):
                found.setdefault(name, {}).setdefault(result.settings.trial.seed, result)
        return [Entry(name, f"Baseline ({name})", list(seeds.values())) for name, seeds in found.items()]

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


def label_of(trained: float, tested: float) -> str:
    if not trained:
        return f"DRL-OS, rho {tested:g}" if tested else "DRL"
    if trained == tested:
        return f"LOMAR, rho {tested:g}"
    return f"Trained {trained:g}, rho {tested:g}" if tested else f"Unguarded (trained {trained:g})"


def _refitting(result: Result) -> str:
    """What sets a refit, or a test that refits, apart from an ordinary test."""
    if "refit" in result.metrics:
        return f"refitted up to {result.metrics['refit']['last']} (model {result.metrics['model']['id'][:8]})"
    if result.settings.trial.refit:
        return "refitted before each day"
    return ""


def studies_of(results: Sequence[Result]) -> list[Study]:
    groups: dict[str, list[Result]] = {}
    for result in results:
        setting = {key: value for key, value in flatten(result.config).items() if not _among(key, NOT_A_SETTING)}
        setting["refit"] = _refitting(result)
        setting["seen"] = result.metrics.get("days", {}).get("left_out", 0)  # such models are tested on other days
        groups.setdefault(repr(sorted(setting.items())), []).append(result)
    shown = ("dataset.name", "dataset.n_items", "dataset.n_arrivals", "expert.name", "disposal", "carry", "credit")
    keys = differing([group[0].config for group in groups.values()], (*NOT_A_SETTING, *shown, "refit"))
    return [Study(_title(group[0], keys), group) for group in groups.values()]


def _title(result: Result, keys: Sequence[str]) -> str:
    """`keys` are the further settings that tell its study from the others."""
    trial = result.settings.trial
    n_items, n_arrivals = result.metrics["size"]
    parts = [f"{trial.dataset.name} {n_items:,} x {n_arrivals:,}", f"expert {trial.expert.name}", result.mode.title]
    if refitting := _refitting(result):
        parts.append(refitting)
    parts += [f"{name} {value:g}" for name, value in (("carry", trial.carry), ("credit", trial.credit)) if value]
    flat = flatten(result.config)
    parts += [f"{key.removesuffix('.name')}={flat[key]}" for key in keys if flat.get(key) is not None]
    return ", ".join(parts)
