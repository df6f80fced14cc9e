"""Jobs that test a model, or attack it."""

import logging
from pathlib import Path

from lomar.data.logged import Logged
from lomar.data.tables.writing import write_edges
from lomar.errors import InputError, refuse
from lomar.evaluation.hardware import use_threads
from lomar.evaluation.outcomes import run_tests
from lomar.evaluation.refitting import history_of
from lomar.evaluation.stress import stress
from lomar.evaluation.trial import Trial
from lomar.model import Model
from lomar.report import report_on_run
from lomar.results.folders import Result, check_promise, claimed, write_each_rho, write_outcome
from lomar.runs.job import Job, check_unused
from lomar.settings import Settings
from lomar.settings.training import EXTRAS

# These belong to the machine and the occasion, so a model's own do not carry over.
LOCAL_SETTINGS = ("model", "report", "solver", "logger", "resume", "skip_finished", "also_test")
# These shaped the network, and a test cannot change them.
TRAINING_SETTINGS = (
    *("policy", "objective", "optimizer", "temperature", "batch_size", "select", "allow_rule", "resume", "experiment"),
    *EXTRAS,
)

log = logging.getLogger(__name__)


def evaluate_job(job: Job) -> list[Result]:
    """One result in the job's folder or, for a list of rho, one in a subfolder for each."""
    settings, trial = _trial_of(job)
    with claimed(job.folder):
        outcomes = run_tests(trial)
        if isinstance(settings.trial.rho, tuple):
            folders = write_each_rho(job.folder, settings.stored, outcomes)
        else:
            write_outcome(job.folder, settings.stored, outcomes[0])
            folders = [job.folder]
            if settings.report:
                report_on_run(trial, job.folder)
    check_promise([outcome.metrics for outcome in outcomes], job.folder)
    return [Result.read(folder) for folder in folders]


def stress_job(job: Job) -> Result:
    if job.config["model"] is None:
        refuse("model", None, "the path of a model.ckpt")
    settings, trial = _trial_of(job)
    with claimed(job.folder):
        outcome, found = stress(trial, settings.stress)
        cost = trial.dataset.table.unserved_cost if isinstance(trial.dataset, Logged) else None
        form = trial.model.trained_on.form if trial.model else None
        for name, worst in found.items():
            problem = worst.problem
            write_edges(job.folder / f"{name}_worst.csv", worst.edges, problem.choice_names, problem.clock, cost, form)
        write_outcome(job.folder, settings.stored, outcome)
        if settings.report:
            report_on_run(trial, job.folder, tradeoff=False)
    check_promise([outcome.metrics], job.folder)
    return Result.read(job.folder)


def _trial_of(job: Job) -> tuple[Settings, Trial]:
    """A model keeps its own settings, except those that are given."""
    config = job.config
    model = None
    check_unused(job.folder, "hydra.run.dir")
    for key in job.given:
        if key.partition(".")[0] in TRAINING_SETTINGS:
            raise InputError(f"{key} is a setting of training, and has no effect on a test: leave it out.")
    if config["model"] is not None:
        model = Model.load(str(config["model"]))
        path = Path(str(config["model"]))
        run = path if path.is_dir() else path.parent
        if (run / "last.ckpt").exists() and not (run / "metrics.json").exists():
            log.warning("This is the best model so far of an unfinished run; lomar train resume=%s carries on.", run)
        saved = {key: value for key, value in model.config.items() if key not in LOCAL_SETTINGS}
        saved["trainer"] = saved["trainer"] | {"accelerator": "auto"}
        if not Path(saved["data_dir"] or "").is_dir():
            saved["data_dir"] = None
        if "dataset.path" in job.given and saved["dataset"].get("bundles"):  # the model itself has them
            saved["dataset"] = saved["dataset"] | {"bundles": None}
        config = job.over(saved)
    settings = Settings.of(config)
    for key in {f"trainer.{name}" for name in settings.training.trainer_arguments} & set(job.given):
        raise InputError(f"{key} has no effect on a test: leave it out.")
    use_threads(settings.hardware.threads)
    trial = Trial.to_test(settings.trial, settings.hardware, model)
    if settings.trial.refit:
        history_of(trial)  # a dataset without days is refused before anything is written
    log.info("%s.\n%s.", trial.dataset.describe(), trial.engine.describe())
    if model and isinstance(trial.dataset, Logged) and (seen := trial.dataset.day_figures["tested_but_seen"]):
        log.warning("The model was fitted or validated on %s of the test episodes.", f"{seen:,}")
    return settings, trial
