"""lomar stress: search for the inputs on which a model does worst against its expert."""

from lomar.cli.app import launch
from lomar.runs.job import Job


def main() -> None:
    launch("stress", run)


def run(job: Job) -> None:
    from lomar.cli.summary import print_result
    from lomar.runs.evaluating import stress_job

    print_result(stress_job(job))
