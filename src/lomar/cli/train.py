"""lomar-train: train, pick the best model on validation data, test it, and write a run folder."""

from lomar.cli import sweep
from lomar.cli.app import launch
from lomar.runs.job import Job


def main() -> None:
    launch("config", run)


def run(job: Job) -> None:
    from lomar.cli.summary import print_result
    from lomar.runs.training import train_job

    result = train_job(job)
    if result and not sweep.is_multirun():
        print_result(result)
