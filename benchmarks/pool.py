"""Runs for tables of results: made side by side, kept in a folder, and not made again once they are finished."""

import json
import multiprocessing
import statistics
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock
from later_days import score_walk
from logs import dataset_of, settings_of

import lomar
from lomar.machine.files import write_atomically
from lomar.machine.threads import set_thread_count
from lomar.model import Model
from lomar.report.notices import noted

QUIET = {"report": False, "verbose": False, "threads": 1}

Metrics = dict[str, Any]
Seeds = list[Future[Metrics]]  # a run for each
Cell = Callable[[], str]  # it waits for its runs


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: dict[str, Sequence[Cell]]

    def markdown(self) -> str:
        rows = [[name, *(cell() for cell in cells)] for name, cells in self.rows.items()]
        lines = (f"| {' | '.join(row)} |" for row in (self.header, ["---"] * len(self.header), *rows))
        return "\n".join([f"## {self.title}\n", *lines, ""])


def shares(runs: Seeds, player: str = "lomar") -> list[float]:
    """Of OPT. A `player` is lomar, the unguarded policy, the expert, or a baseline."""
    tests = [run.result()["test"] for run in runs]
    return [(test.get(player) or test["baselines"][player])["avg"] / test["opt"]["avg"] for test in tests]


def with_rules(text: str, runs: Seeds, player: str = "lomar") -> str:
    """A model's figure or name, and after it any classical rules that played in place of its policy."""
    return noted(text, [run.result().get("plays") for run in runs]) if player in ("lomar", "policy") else text


def share(runs: Seeds, player: str = "lomar", spread: bool = False) -> Cell:
    def text() -> str:
        found = shares(runs, player)
        deviation = f" ± {statistics.stdev(found):.3f}" if spread and found[1:] else ""
        return with_rules(f"{statistics.fmean(found):.3f}{deviation}", runs, player)

    return text


def joined(*cells: Cell, form: str = "") -> Cell:
    return lambda: (form or " / ".join(["{}"] * len(cells))).format(*(cell() for cell in cells))


@dataclass
class Pool:
    folder: Path
    seeds: Sequence[int]
    jobs: int
    settings: dict[str, Any] = field(default_factory=dict)  # of all training
    runs: dict[Path, Future[Metrics]] = field(default_factory=dict)

    def __enter__(self) -> "Pool":
        self._workers = ProcessPoolExecutor(self.jobs, multiprocessing.get_context("spawn"))
        return self

    def __exit__(self, *_: Any) -> None:
        self._workers.shutdown(cancel_futures=True)

    def trained(self, log: str, **settings: Any) -> Seeds:
        name = _name_of(settings)
        return [self._asked(log, name, seed, _train, self._training(log, seed, settings)) for seed in self.seeds]

    def tested(self, log: str, trained: dict[str, Any], **settings: Any) -> Seeds:
        """The models that are `trained` with some settings, tested with others."""
        name = _name_of(trained)
        models = {seed: (self._folder(log, name, seed), self._training(log, seed, trained)) for seed in self.seeds}
        return [
            self._asked(log, f"{name}-at-{_name_of(settings)}", seed, _test, models[seed], settings) for seed in models
        ]

    def alone(self, log: str, expert: str) -> Seeds:
        settings = settings_of(log) | {"expert": expert}
        return [self._asked(log, expert, seed, _test, None, settings | {"seed": seed}) for seed in self.seeds]

    def shifted(self, log: str, name: str, shift: dict[str, float], refit: bool = False) -> Seeds:
        """The unguarded model on shifted test days. Refitting it before each is slow, and takes only the first seed."""
        name = "-".join(name.replace(",", "").split()) + "-refitted" * refit
        self.trained(log, rho=0.0)
        models = {
            seed: (self._folder(log, "rho=0.0", seed), self._training(log, seed, {"rho": 0.0})) for seed in self.seeds
        }
        job = (_walk, (log, shift)) if refit else (_test, {"dataset.shift": shift})
        return [
            self._asked(log, name, seed, job[0], models[seed], job[1]) for seed in self.seeds[: 1 if refit else None]
        ]

    def _training(self, log: str, seed: int, settings: dict[str, Any]) -> dict[str, Any]:
        return settings_of(log) | self.settings | settings | {"seed": seed}

    def _folder(self, log: str, name: str, seed: int) -> Path:
        return self.folder / Path(log).name / f"{name}-seed{seed}"

    def _asked(self, log: str, name: str, seed: int, job: Callable[..., Metrics], *arguments: Any) -> Future[Metrics]:
        if (out := self._folder(log, name, seed)) not in self.runs:
            self.runs[out] = self._workers.submit(job, out, *arguments)
        return self.runs[out]


Training = tuple[Path, dict[str, Any]]  # a model's folder and settings


def _name_of(settings: dict[str, Any]) -> str:
    return ",".join(f"{key}={value}" for key, value in settings.items())


def _train(out: Path, settings: dict[str, Any]) -> Metrics:
    """A stopped run carries on. One that another worker has begun is waited for."""
    out.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(out.with_name(f".{out.name}.lock")):
        return lomar.train(out=out, skip_finished=True, **settings, **QUIET).metrics


def _once(out: Path, model: Training | None, job: Callable[[], Any]) -> Metrics:
    if model:
        _train(*model)
    if not (out / "metrics.json").exists():
        job()
    return json.loads((out / "metrics.json").read_text())


def _test(out: Path, model: Training | None, settings: dict[str, Any]) -> Metrics:
    return _once(out, model, lambda: lomar.evaluate(model and model[0], out=out, **settings, **QUIET))


def _walk(out: Path, model: Training, days: tuple[str, dict[str, float]]) -> Metrics:
    """The mean reward that `lomar evaluate refit=true` gives, but without refitting the baselines too."""

    def walk() -> None:
        set_thread_count(1)
        scores = score_walk(Model.load(model[0]), *dataset_of(days[0], shift=days[1]).history())
        out.mkdir(exist_ok=True)
        write_atomically(out / "metrics.json", json.dumps({"avg": scores.reward.mean()}))

    return _once(out, model, walk)
