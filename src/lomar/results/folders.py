"""The files of a run folder, and reading results back from them."""

import csv
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from filelock import FileLock, Timeout

from lomar.errors import InputError, PromiseError
from lomar.evaluation.outcomes import Outcome
from lomar.machine.files import WriteError, check_format, remove_drafts, write_atomically, write_csv, write_json
from lomar.modes import MODES
from lomar.modes.base import Mode
from lomar.modes.bundles import BUNDLES
from lomar.modes.returning import RETURNING
from lomar.settings import Settings
from lomar.settings.training import REINFORCE
from lomar.text import row_as_text

FORMAT = 1  # of a run folder; it stands in metrics.json, which is written last and marks the run finished
# What a run that lacks these settings had.
OLDER_RUNS = {"engine": "tensor", "carry": 0.0, "credit": 0.0, "allow_rule": True}
LOCK = ".lock"


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Hold a folder, so that no other job writes to it meanwhile. A killed job's hold ends with it."""
    lock = FileLock(folder / LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout as error:
        raise InputError(f"{folder} is in use by another job: choose another hydra.run.dir.") from error
    except OSError as error:
        raise WriteError(f"Cannot write to {folder}: {error.strerror}.") from error
    try:
        remove_drafts(folder)
        yield
    finally:
        lock.release()


def resumed_folder(resume: Any) -> Path:
    """The setting may name a run's folder, or its `last.ckpt`."""
    path = Path(str(resume)).expanduser()
    return path.parent if path.name == "last.ckpt" else path


def write_config(folder: Path, config: Mapping[str, Any]) -> None:
    write_atomically(folder / "config.yaml", yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True))


def read_config(folder: Path) -> dict[str, Any]:
    try:
        config = yaml.safe_load((folder / "config.yaml").read_text("utf-8"))
    except (OSError, ValueError, yaml.YAMLError):
        config = None
    if not (isinstance(config, dict) and {"dataset", "expert", "rho"} <= config.keys()):
        raise InputError(f"{folder} is not a run folder: its config.yaml is missing or damaged.")
    if isinstance(config.get("objective"), dict) and "_target_" not in config["objective"]:
        config["objective"] = REINFORCE | config["objective"]
    return config | {key: value for key, value in OLDER_RUNS.items() if key not in config}


def write_metrics(folder: Path, metrics: Mapping[str, Any]) -> None:
    write_json(folder / "metrics.json", {"format": FORMAT, **metrics})


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    write_csv(path, list(rows[0]), (row_as_text(row.values()) for row in rows))


@dataclass(frozen=True)
class Result:
    """A finished training run, evaluation or stress test."""

    folder: Path
    config: dict[str, Any]
    metrics: dict[str, Any]

    @classmethod
    def read(cls, folder: Path) -> "Result":
        path = folder / "metrics.json"
        try:
            metrics = json.loads(path.read_bytes())
            version = metrics["format"]
            if "rho" not in metrics:
                raise KeyError("rho")
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged, or was not written by lomar.") from error
        check_format(str(path), version, FORMAT)
        return cls(folder, read_config(folder), metrics)

    @property
    def mode(self) -> Mode:
        """The figures have `d_min` just where places came back, and the number of `bundles` where there were any."""
        if "bundles" in self.metrics:
            return BUNDLES
        return RETURNING if "d_min" in self.metrics else MODES[self.settings.trial.disposal]

    @property
    def choice(self) -> str:
        """The word for what an edge leads to."""
        return "bundle" if "bundles" in self.metrics else "item"

    @cached_property
    def settings(self) -> Settings:
        try:
            return Settings.of(self.config)
        except (KeyError, TypeError) as error:
            raise InputError(f"{self.folder} is not a run folder: its config.yaml is damaged.") from error

    def columns(self, name: str) -> dict[str, np.ndarray]:
        """One of the folder's CSV files, by column; empty if there is no such file."""
        path = self.folder / name
        if not path.exists():
            return {}
        try:
            with path.open(encoding="utf-8", newline="") as file:
                header, *rows = csv.reader(file)
            return {
                key: np.array(cells, dtype=str if key in ("item", "expert_item", "source") else float)
                for key, cells in zip(header, zip(*rows, strict=True), strict=True)
            }
        except (OSError, ValueError, csv.Error) as error:
            raise InputError(f"{path} is damaged.") from error


def find_results(folders: Iterable[Path]) -> list[Result]:
    """Every finished result in or below `folders`, once each."""
    found: dict[Path, Path] = {}
    for folder in folders:
        below = [path.parent for path in folder.rglob("metrics.json") if "wandb" not in path.relative_to(folder).parts]
        if not below:
            raise InputError(f"{folder} holds no finished run: expected a metrics.json in it or below it.")
        by_number = sorted(below, key=lambda path: [(len(part), part) for part in path.parts])
        found |= {path.resolve(): path for path in by_number}
    return [Result.read(path) for path in found.values()]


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
