"""lomar train: train, pick the best model on validation data, test it, and write a run folder."""

import importlib
from contextlib import suppress

from lomar.cli import sweep
from lomar.cli.app import launch
from lomar.cli.shell import importing
from lomar.runs.job import Job


def main() -> None:
    launch("config", run)


def run(job: Job) -> None:
    with importing():
        if job.config["logger"].get("name") == "wandb":
            _import_wandb()
        from lomar.cli.summary import print_result
        from lomar.runs.training import train_job

    result = train_job(job)
    if result and not sweep.is_multirun():
        print_result(result)


def _import_wandb() -> None:
    """It searches all loaded modules as it is imported, which takes two seconds more once PyTorch is among them."""
    with suppress(Exception):  # the run says what is wrong
        for name in ("wandb.apis.public", "wandb.sdk.artifacts.artifact"):
            importlib.import_module(name)
