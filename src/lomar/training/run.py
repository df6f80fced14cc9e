"""A whole training job: train, pick the best model, test it, and fill the run folder."""

import logging
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from lightning_fabric.plugins.environments import ClusterEnvironment

from lomar.errors import InputError, flag, refuse
from lomar.evaluation.metrics import flatten
from lomar.evaluation.trial import Trial, check_promise
from lomar.model import Model
from lomar.plugins import build_record
from lomar.report import report_on_run, write_report
from lomar.runs.folders import Result, claimed, find_results, read_config, write_config, write_metrics
from lomar.training.fitting import Fitting
from lomar.training.meeting import Meeting
from lomar.training.ranks import environment_of, launched_meeting, other_ranks
from lomar.training.settings import Settings
from lomar.training.start import start_figures
from lomar.training.tracking import Destination, Tracker

# Settings that change no result, and so may differ when a run is carried on.
INCIDENTAL = ("logger", "data_dir", "resume", "skip_finished", "report", "solver")
log = logging.getLogger(__name__)


def train(config: dict[str, Any], folder: Path) -> Result | None:
    """Run the job in `folder`, carrying on if it holds this very job unfinished. Ranks but 0 return None."""
    environment = environment_of(Settings.of(config).trainer)
    with launched_meeting(environment) as meeting:
        if meeting is None or environment.global_rank() == 0:
            return _lead(config, folder, environment, meeting)
        if order := meeting.order():
            fitting = Fitting.of(config)
            with meeting.group(fitting.settings.trainer.accelerator):
                fitting.fit(Path(order["folder"]), environment, order["resuming"])
        return None


def _lead(config: dict[str, Any], folder: Path, environment: ClusterEnvironment, meeting: Meeting | None) -> Result:
    """Rank 0 alone looks at the folder and decides what is to be done."""
    if _already_done(config, folder):
        log.info("%s is already finished.", folder)
        result = Result.read(folder)
        if config["report"] and not (folder / "report.html").exists():
            write_report(find_results([folder]), folder)
        check_promise([result.metrics], folder)
        return result
    began, resuming = time.monotonic(), (folder / "last.ckpt").exists()
    if config["resume"] and not resuming:
        raise InputError(f"resume={folder} has no last.ckpt, so there is nothing to carry on: start the run again.")
    order = {"folder": str(folder), "resuming": resuming}
    if meeting:
        meeting.announce(order)
    tracker = Tracker(build_record("logger", config["logger"], Destination))
    fitting = Fitting.of(config)
    further = _further_trials(config, fitting.model)

    with claimed(folder):
        write_config(folder, config)
        log.info(
            "%s.\n%s. Training takes %d steps of %d episodes.\n%s %s",
            fitting.trial.dataset.describe(),
            fitting.trial.engine.describe(),
            fitting.settings.trainer.max_steps,
            fitting.settings.batch_size,
            "Carrying on in" if resuming else "Training in",
            folder,
        )
        failed = True
        try:
            tracker.open(folder, config)
            with other_ranks(meeting, fitting.settings.trainer, {"config": config, **order}, time.monotonic() - began):
                model = fitting.fit(folder, environment, resuming, tracker)
            extra = [
                metrics
                for name, trial in further.items()
                for metrics in replace(trial, model=model).run_at_each_rho(folder / "tests" / name)
            ]
            metrics = _test(fitting, model, folder)
            tracker.log_results(folder, metrics)
            check_promise([metrics, *extra], folder)
            failed = False
        finally:
            tracker.close(failed)
    return Result.read(folder)


def _test(fitting: Fitting, model: Model, folder: Path) -> dict[str, Any]:
    """One process tests every instance, exactly as `evaluate.py` does."""
    module, rho, trial = fitting.module, model.switch.rho, replace(fitting.trial, model=model)
    metrics = trial.run({rho: folder})[rho] | {
        "train": {"episodes": module.episodes, "seconds": module.seconds, "steps": module.global_step},
        "val": {"best": module.best["score"], "best_step": module.best["step"]},
    }
    if module.start_score is not None:
        figures = start_figures(fitting.model.policy, trial, metrics["test"]["lomar"]["avg"])
        metrics["start"] = {"val": module.start_score, **figures}
    write_metrics(folder, metrics)
    report_on_run(trial, folder)
    return metrics


def _already_done(config: Mapping[str, Any], folder: Path) -> bool:
    """Whether there is nothing to do. Raises rather than let anything be overwritten."""
    content = [name for name in ("metrics.json", "last.ckpt", "model.ckpt") if (folder / name).exists()]
    may_skip = flag("skip_finished", config["skip_finished"]) or config["resume"]
    if not content:
        return False
    if "metrics.json" in content and not may_skip:
        raise InputError(f"{folder} holds a finished run: choose another hydra.run.dir, or delete it.")
    ours, theirs = (flatten({k: v for k, v in c.items() if k not in INCIDENTAL}) for c in (config, read_config(folder)))
    for key in ours | theirs:
        if ours.get(key) != theirs.get(key):
            raise InputError(
                f"{folder} holds a run with {key}={theirs.get(key)}, not {ours.get(key)}. A run cannot change "
                "its settings: start a new one in another folder."
            )
    if content == ["model.ckpt"]:
        raise InputError(f"{folder} holds a model.ckpt but no last.ckpt to carry on from: use another folder.")
    return "metrics.json" in content


def _further_trials(config: dict[str, Any], model: Model) -> dict[str, Trial]:
    """The tests in `also_test`, each the run's own settings with some changed. Built now, to fail early."""
    trials, allowed = {}, {"rho", "slack", "dataset"}
    for name, changes in (config["also_test"] or {}).items():
        if not (str(name).isidentifier() and isinstance(changes, dict) and changes.keys() <= allowed):
            refuse(f"also_test.{name}", changes, "a plain name, and a mapping of any of rho, slack and dataset")
        dataset = config["dataset"] | changes.get("dataset", {})
        trials[name] = Trial.of(config | changes | {"dataset": dataset}, model)
    return trials
