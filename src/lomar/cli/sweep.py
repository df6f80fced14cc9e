"""What a multirun adds to its jobs: names by what varies, a clean stop, and one summary."""

import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

import psutil
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from lomar.cli import slurm
from lomar.errors import InputError

SECONDS_TO_SAVE = 30  # that parallel jobs get, after a signal


def is_multirun() -> bool:
    return HydraConfig.get().mode == RunMode.MULTIRUN


def name_run(config: dict[str, Any]) -> None:
    """Group this job's W&B run by its sweep, and name it by the swept settings."""
    context = HydraConfig.get()
    folder = Path(context.sweep.dir)
    whole = OmegaConf.load(folder / "multirun.yaml").hydra
    params = whole.sweeper.get("params") or {}
    overrides = [*whole.overrides.task, *(f"{key}={value}" for key, value in params.items())]
    swept = {o.key_or_group for o in OverridesParser.create().parse_overrides(overrides) if o.is_sweep_override()}
    name = ",".join(o for o in context.overrides.task if o.partition("=")[0].lstrip("+") in swept)
    logger = config["logger"]
    logger["group"] = logger.get("group") or os.environ.get("WANDB_RUN_GROUP") or "/".join(folder.absolute().parts[-2:])
    logger["run_name"] = logger.get("run_name") or name or None


class Watch(Callback):
    """Notes where a multirun writes. Hydra's own closing hook is skipped if any job fails."""

    current: ClassVar[tuple[Path, bool] | None] = None  # the folder, and whether to write a report
    until_the_end: ClassVar[ExitStack] = ExitStack()

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        Watch.current = folder, bool(config.report)
        launcher = config.hydra.launcher
        if launcher._target_.endswith("SlurmLauncher"):
            slurm.without_absent_gpus(launcher)
            Watch.until_the_end.enter_context(slurm.plain_refusals(launcher))
        elif "joblib" in launcher._target_:
            for number in (signal.SIGTERM, signal.SIGINT):
                signal.signal(number, lambda number, _: _stop_workers(folder, number))


@contextmanager
def summarised() -> Iterator[None]:
    """End a multirun with a table of the jobs that finished, even if others failed."""
    Watch.current = None
    try:
        with Watch.until_the_end:
            yield
    except Exception:
        _summarise()
        raise
    _summarise()


def _summarise() -> None:
    if Watch.current is None:
        return
    from lomar.cli.summary import summarise_folder

    folder, report = Watch.current
    if any(folder.rglob("metrics.json")):
        summarise_folder(folder, report)


def _stop_workers(folder: Path, number: int) -> None:
    """Pass the signal on to the jobs, wait until they have saved, and leave no process behind."""
    from lomar.results.folders import LOCK, claimed

    workers = psutil.Process().children()
    running = [lock.parent for lock in folder.rglob(LOCK)]
    for worker in workers:
        with suppress(psutil.Error):
            worker.terminate()
    deadline = time.monotonic() + SECONDS_TO_SAVE
    while running and time.monotonic() < deadline:
        try:
            with claimed(running[-1]):
                running.pop()
        except InputError:
            time.sleep(0.1)
    for worker in workers:
        with suppress(psutil.Error):
            if "popen_loky" in " ".join(worker.cmdline()):  # joblib's other helpers clean up after these
                worker.kill()
    sys.stderr.flush()
    os._exit(128 + number)
