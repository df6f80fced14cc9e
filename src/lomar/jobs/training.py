"""A job that trains, or carries on a stopped run."""

from pathlib import Path

from lomar.jobs.job import Job
from lomar.runs.folders import Result, read_config
from lomar.settings import Settings
from lomar.training.run import train


def train_job(job: Job) -> Result | None:
    """Ranks but 0 return None."""
    config, folder = job.config, job.folder
    if config["resume"] is not None:
        folder = Path(str(config["resume"])).expanduser()
        folder = folder.parent if folder.name == "last.ckpt" else folder
        config = job.over(read_config(folder))
    return train(Settings.of(config), folder)
