"""A job that trains, or carries on a stopped run."""

from lomar.jobs.job import Job
from lomar.runs.folders import Result, read_config, resumed_folder
from lomar.settings import Settings
from lomar.training.run import train


def train_job(job: Job) -> Result | None:
    """Ranks but 0 return None."""
    config, folder = job.config, job.folder
    if config["resume"] is not None:
        folder = resumed_folder(config["resume"])
        config = job.over(read_config(folder))
    return train(Settings.of(config), folder)
