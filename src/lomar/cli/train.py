"""lomar-train: train, pick the best model on validation data, test it, and write a run folder."""

from pathlib import Path

from lomar.cli import sweep
from lomar.cli.app import Job, launch


def main() -> None:
    launch("config", run)


def run(job: Job) -> None:
    from lomar.cli.summary import print_result
    from lomar.runs.folders import read_config
    from lomar.training.run import train

    config, folder = job.config, job.folder
    if config["resume"] is not None:
        folder = Path(str(config["resume"])).expanduser()
        folder = folder.parent if folder.name == "last.ckpt" else folder
        config = job.over(read_config(folder))
    result = train(config, folder)
    if result and not sweep.is_multirun():
        print_result(result)
