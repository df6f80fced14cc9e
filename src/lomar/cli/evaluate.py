"""lomar evaluate: test a model, by default with its own settings; or just the expert and OPT."""

from lomar.cli import sweep
from lomar.cli.app import launch
from lomar.runs.job import Job


def main() -> None:
    launch("evaluate", run)


def run(job: Job) -> None:
    from lomar.cli.summary import print_result, summarise_folder
    from lomar.runs.evaluating import evaluate_job

    first, *_ = evaluate_job(job)
    if first.folder != job.folder:
        summarise_folder(job.folder, first.settings.report)
    elif not sweep.is_multirun():
        print_result(first)
