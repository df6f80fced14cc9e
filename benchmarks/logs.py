"""What a benchmark's LOG stands for: a built-in dataset, one of the six graphs, or a folder with a log."""

from pathlib import Path
from typing import Any

from published import GRAPHS

from lomar.api.config import job_of
from lomar.data.base import Dataset
from lomar.settings import Settings


def settings_of(log: str) -> dict[str, str]:
    if log in GRAPHS:
        return {"dataset": "network", "dataset.graph": log}
    if not (folder := Path(log).resolve()).is_dir():
        return {"dataset": log}
    return {"dataset": "table", "dataset.path": f"{folder}/log.parquet", "dataset.items": f"{folder}/items.csv"}


def overrides_of(log: str) -> list[str]:
    return [f"{key}={value}" if key == "dataset" else f"{key}='{value}'" for key, value in settings_of(log).items()]


def dataset_of(log: str, **settings: Any) -> Any:
    job = job_of("config", Path(), {}, settings_of(log) | {f"dataset.{key}": own for key, own in settings.items()})
    return Settings.of(job.config).trial.dataset.build(Dataset)
