"""Settling what `lomar-evaluate` and `lomar-stress` are to test."""

import logging
from pathlib import Path

from lomar.cli.app import Job
from lomar.errors import InputError
from lomar.evaluation.trial import Trial, use_threads
from lomar.model import Model

# These belong to the machine and the occasion, so a model's own do not carry over.
LOCAL = ("model", "report", "solver", "logger", "resume", "skip_finished", "also_test")
# These shaped the network, and a test cannot change them.
TRAINED = ("policy", "objective", "optimizer", "temperature", "batch_size", "select", "resume", "experiment")

log = logging.getLogger(__name__)


def trial_of(job: Job) -> Trial:
    config, model = job.config, None
    if any(any(job.folder.glob(name)) for name in ("metrics.json", "*.ckpt", "rho=*/metrics.json")):
        raise InputError(f"{job.folder} holds results already: choose another hydra.run.dir, or delete it.")
    for key in job.given:
        if key.partition(".")[0] in TRAINED:
            raise InputError(f"{key} is a setting of training, and has no effect on a test: leave it out.")
    if config["model"] is not None:
        model = Model.load(str(config["model"]))
        run = path if (path := Path(str(config["model"]))).is_dir() else path.parent
        if (run / "last.ckpt").exists() and not (run / "metrics.json").exists():
            log.warning("This is the best model so far of an unfinished run; lomar-train resume=%s carries on.", run)
        saved = {key: value for key, value in model.config.items() if key not in LOCAL}
        saved["trainer"] = saved["trainer"] | {"accelerator": "auto"}
        if not Path(saved["data_dir"] or "").is_dir():
            saved["data_dir"] = None
        config = job.over(saved)
    use_threads(config["trainer"]["threads"])
    trial = Trial.of(config, model)
    log.info("%s.\n%s.", trial.dataset.describe(), trial.engine.describe())
    return trial
