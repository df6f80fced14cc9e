"""lomar-evaluate: test a model, by default with its own settings; or just the expert and OPT."""

from lomar.cli import sweep
from lomar.cli.app import Job, launch


def main() -> None:
    launch("evaluate", run)


def run(job: Job) -> None:
    from lomar.cli.summary import print_result, summarise_folder
    from lomar.cli.testing import trial_of
    from lomar.evaluation.trial import check_promise
    from lomar.report import report_on_run
    from lomar.runs.folders import Result, claimed, write_metrics

    trial, folder = trial_of(job), job.folder
    with claimed(folder):
        if isinstance(rho := trial.config["rho"], list):
            results = trial.run_at_each_rho(folder)
            summarise_folder(folder, trial.config["report"])
        else:
            results = [trial.run({rho: folder})[rho]]
            write_metrics(folder, results[0])
            report_on_run(trial, folder)
            if not sweep.is_multirun():
                print_result(Result.read(folder))
    check_promise(results, folder)
