"""lomar-stress: search for the inputs on which a model does worst against its expert."""

from lomar.cli.app import Job, launch
from lomar.errors import refuse


def main() -> None:
    launch("stress", run)


def run(job: Job) -> None:
    from lomar.cli.summary import print_result
    from lomar.cli.testing import trial_of
    from lomar.evaluation.stress import Search, stress
    from lomar.evaluation.trial import check_promise
    from lomar.plugins import build_record
    from lomar.report import report_on_run
    from lomar.runs.folders import Result, claimed, write_metrics

    if job.config["model"] is None:
        refuse("model", None, "the path of a model.ckpt")
    search, trial = build_record("stress", job.config["stress"], Search), trial_of(job)
    with claimed(job.folder):
        metrics = stress(trial, search, job.folder)
        write_metrics(job.folder, metrics)
        report_on_run(trial, job.folder, tradeoff=False)
    print_result(Result.read(job.folder))
    check_promise([metrics], job.folder)
