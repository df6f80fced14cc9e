"""A whole training job: train, pick the best model, test it, and fill the run folder."""

import logging
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from lightning_fabric.plugins.environments import ClusterEnvironment

from lomar.errors import InputError
from lomar.evaluation.ending import suggested_end
from lomar.evaluation.hardware import for_training
from lomar.evaluation.metrics import flatten
from lomar.evaluation.outcomes import Outcome, run_tests
from lomar.evaluation.trial import Trial
from lomar.experts import Best
from lomar.report import report_on_run, write_report, writer
from lomar.results.folders import (
    Result,
    check_promise,
    claimed,
    find_results,
    read_config,
    resumed_folder,
    write_config,
    write_each_rho,
    write_outcome,
)
from lomar.runs.job import Job
from lomar.settings import Settings
from lomar.training.checkpoints import keeper_of
from lomar.training.fitting import Fitting
from lomar.training.meeting import Meeting
from lomar.training.ranks import environment_of, launched_meeting, other_ranks
from lomar.training.tracking import tracker_for

# Settings that change no result, and so may differ when a run is carried on.
INCIDENTAL_SETTINGS = ("logger", "data_dir", "resume", "skip_finished", "report", "solver")
log = logging.getLogger(__name__)


def train_job(job: Job) -> Result | None:
    """Ranks but 0 return None."""
    config = job.config
    folder = job.folder
    if config["resume"] is not None:
        folder = resumed_folder(config["resume"])
        config = job.over(read_config(folder))
    if "optimizer.warmup_steps" in job.given and config.get("scheduler"):
        raise InputError("optimizer.warmup_steps has no effect beside a scheduler of your own: leave it out.")
    return train(Settings.of(config), folder)


def train(settings: Settings, folder: Path) -> Result | None:
    """Run the job in `folder`, carrying on if it holds this very job unfinished. Ranks but 0 return None."""
    environment = environment_of(for_training(settings.hardware))
    with launched_meeting(environment) as meeting:
        if meeting is None or environment.global_rank() == 0:
            return _finished(settings, folder) or _lead(settings, folder, environment, meeting)
        if order := meeting.order():
            fitting = Fitting.of(settings)
            with meeting.group(fitting.hardware.accelerator):
                fitting.fit(Path(order["folder"]), environment, order["resuming"])
        return None


def _lead(settings: Settings, folder: Path, environment: ClusterEnvironment, meeting: Meeting | None) -> Result:
    """Rank 0 alone looks at the folder, tests, and writes."""
    began = time.monotonic()
    resuming = (folder / "last.ckpt").exists()
    if settings.resume and not resuming:
        raise InputError(f"resume={folder} has no last.ckpt, so there is nothing to carry on: start the run again.")
    order = {"folder": str(folder), "resuming": resuming}
    if meeting:
        meeting.announce(order)
    fitting = Fitting.of(settings)
    fitting.check_parts(folder)
    tracker = tracker_for(settings.logger)
    # Built now, to fail early.
    tests = settings.further_tests
    further = {name: Trial.to_test(test.trial, test.hardware, fitting.model) for name, test in tests.items()}

    with claimed(folder), writer() if settings.report else nullcontext() as write:
        write_config(folder, settings.stored)
        log.info("%s.\n%s %s", fitting.describe(), "Carrying on in" if resuming else "Training in", folder)
        failed = True
        try:
            tracker.open(folder, settings.stored)
            with other_ranks(meeting, fitting.hardware, {"config": settings.stored, **order}, time.monotonic() - began):
                trained = fitting.fit(folder, environment, resuming, tracker)
            model = fitting.start.settled(trained, settings.training.allow_rule)
            model.save_in(folder)
            outcomes = []
            for name, trial in further.items():
                found = run_tests(replace(trial, model=model))
                outcomes += found
                write_each_rho(folder / "tests" / name, tests[name].stored, found)
            trial = replace(fitting.trial, model=model)
            main = _test(fitting, trial)
            write_outcome(folder, settings.stored, main)
            with ThreadPoolExecutor(1) as aside:
                aside.submit(tracker.log_results, folder, main.metrics)  # it never raises
                if write:
                    report_on_run(trial, folder, ready=write)
            check_promise([outcome.metrics for outcome in (main, *outcomes)], folder)
            failed = False
        finally:
            tracker.close(failed)
    return Result.read(folder)


def _test(fitting: Fitting, trial: Trial) -> Outcome:
    """One process tests every instance, exactly as `evaluate.py` does. The figures of training are added."""
    progress = fitting.module.progress
    keeper = keeper_of(fitting.module)
    (outcome,) = run_tests(trial)
    metrics: dict[str, Any] = outcome.metrics | {
        "train": {"episodes": progress.episodes, "seconds": progress.seconds, "steps": fitting.module.global_step},
        "val": {"best": keeper.score, "best_step": keeper.step},
    }
    if keeper.start_score is not None:
        figures = fitting.start.figures(trial, metrics["test"]["lomar"]["avg"])
        metrics["start"] = {"val": keeper.start_score, **figures}
    if not isinstance(trial.expert, Best):
        metrics["suggested"] = fitting.start.suggestion(trial)
    if end := suggested_end(trial):
        metrics["suggested_end"] = end
    return replace(outcome, metrics=metrics)


def _finished(settings: Settings, folder: Path) -> Result | None:
    """The result, if there is nothing left to do. Raises rather than let anything be overwritten."""
    content = [name for name in ("metrics.json", "last.ckpt", "model.ckpt") if (folder / name).exists()]
    if not content:
        return None
    if "metrics.json" in content and not (settings.skip_finished or settings.resume):
        raise InputError(
            f"{folder} holds a finished run: choose another folder (hydra.run.dir, or `out`), or delete it."
        )
    ours = _essential(settings.stored)
    theirs = _essential(read_config(folder))
    for key in ours | theirs:
        if ours.get(key) != theirs.get(key):
            raise InputError(
                f"{folder} holds a run with {key}={theirs.get(key)}, not {ours.get(key)}. A run cannot change "
                "its settings: start a new one in another folder."
            )
    if content == ["model.ckpt"]:
        raise InputError(f"{folder} holds a model.ckpt but no last.ckpt to carry on from: use another folder.")
    if "metrics.json" not in content:
        return None
    log.info("%s is already finished.", folder)
    result = Result.read(folder)
    if settings.report and not (folder / "report.html").exists():
        write_report(find_results([folder]), folder)
    check_promise([result.metrics], folder)
    return result


def _essential(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that can change a result, by dotted key."""
    return flatten({key: value for key, value in config.items() if key not in INCIDENTAL_SETTINGS})
