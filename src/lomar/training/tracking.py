"""Logging to W&B or TensorBoard. W&B never prompts, and no failure of it costs a result."""

import csv
import logging
import shlex
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from pytorch_lightning.loggers import Logger

from lomar.errors import LomarError
from lomar.evaluation.metrics import flatten, ratios
from lomar.settings import Destination

PROJECT = "lomar"  # unless ours or W&B's settings name another
TIMEOUTS: dict[str, Any] = {"init_timeout": 20, "login_timeout": 20, "finish_timeout": 120}  # seconds
log = logging.getLogger(__name__)
_unfinished: set[str] = set()  # runs of ours that W&B failed to close, and still shows as open


def has_credentials() -> bool:
    """Whether W&B finds any for the host in its settings, wherever it looks for them. Nothing is sent."""
    import wandb
    from wandb.sdk.lib.wbauth import authenticate_session

    host = wandb.setup().settings.base_url
    return authenticate_session(host=host, source="lomar", prompt=False, update_session=False) is not None


class Tracker(Logger):
    """One W&B run, from `open` to `close`. With `logger=csv`, or after a failure, it does nothing."""

    def __init__(self, destination: Destination) -> None:
        super().__init__()
        self.destination = destination
        self._run: Any = None
        self._callers: Any = None  # a run that was open before ours, and must outlive it

    @property
    def name(self) -> str:
        return self.destination.project or PROJECT

    @property
    def version(self) -> str:
        return self._run.id if self._run else ""

    def open(self, folder: Path, config: Mapping[str, Any]) -> None:
        """W&B's own settings decide where the run goes. We only ever step down to offline."""
        if self.destination.name != "wandb":
            return
        for offline in (False, True):
            with self._harmless("start offline" if offline else "start"):
                self._start(folder, config, offline)
                return
            self._teardown()

    def _start(self, folder: Path, config: Mapping[str, Any], offline: bool) -> None:
        import wandb

        theirs = wandb.setup().settings
        ours = self.destination
        last = wandb.run or wandb.setup().most_recent_active_run
        self._callers = None if last is None or last.id in _unfinished else last
        offline = offline or bool(self._callers and (self._callers.offline or self._callers.disabled))
        if theirs.mode == "disabled":
            return self._teardown()
        online = theirs.mode in ("online", "shared", "run") and not offline and has_credentials()
        self._run = wandb.init(
            dir=folder,
            reinit="create_new" if self._callers else None,
            id=uuid.uuid4().hex[:8] if self._callers else None,  # theirs may come from the environment
            mode=theirs.mode if online else "offline",
            project=str(ours.project or theirs.project or PROJECT),
            entity=ours.entity,
            group=ours.group and str(ours.group)[:120],
            name=str(ours.run_name or theirs.run_name or folder.resolve().name),
            # A sweep sets top-level keys such as `expert` to strings, so ours have a key of their theirs.
            config={"settings": dict(config)},
            settings=wandb.Settings(silent=True, console="off", **TIMEOUTS),
        )

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """The config went in when the run was opened."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if self._run:
            with self._harmless("log"):
                self._run.log({"step": step, **metrics}, step=step)

    def log_results(self, folder: Path, metrics: Mapping[str, Any]) -> None:
        """All of `metrics.json`, each test instance, and the model."""
        if not self._run:
            return
        with self._harmless("log the results"):
            import wandb

            figures = _numbers_in(metrics)
            with (folder / "instances.csv").open(newline="") as file:
                header, *rows = csv.reader(file)
            table = np.array(rows, dtype=float)
            to_best = ratios(table[:, header.index("lomar")], table[:, header.index("opt")])
            figures["test/ratios"] = wandb.Histogram(np_histogram=np.histogram(to_best.round(9), 40))
            figures["test/per_instance"] = wandb.Table(header, table[: wandb.Table.MAX_ARTIFACT_ROWS].tolist())
            self._run.log(figures)
            artifact = wandb.Artifact(f"model-{self._run.id}", "model")
            artifact.add_file(str(folder / "model.ckpt"))
            self._run.log_artifact(artifact)

    def log_made(self, make: Callable[[], Mapping[str, Any]]) -> None:
        """Tables or pictures, which are made only if there is a run to take them."""
        if self._run:
            with self._harmless("log"):
                self._run.log(dict(make()))

    def close(self, failed: bool) -> None:
        """Without this, the next job of a multirun would continue the same W&B run."""
        if not self._run:
            return
        _unfinished.add(self._run.id)
        with self._harmless("finish"):
            offline = self._run.offline
            files = Path(self._run.dir).parent
            url = self._run.settings.run_url
            self._run.finish(exit_code=int(failed))
            _unfinished.discard(self._run.id)
            if offline:
                log.info("W&B logged offline. To upload: wandb login && wandb sync %s", shlex.quote(str(files)))
            elif url:
                log.info("W&B run: %s", url)
        self._run = None
        self._teardown()

    def _teardown(self) -> None:
        if self._callers:
            return
        with suppress(Exception):
            import wandb

            wandb.teardown()

    @contextmanager
    def _harmless(self, action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            log.warning("W&B could not %s (%s). The run folder is unaffected.", action, str(error).partition("\n")[0])


class TensorBoardTracker(Logger):
    """Event files in the run folder's `tensorboard`, from `open` to `close`."""

    name = "tensorboard"
    version = ""

    def __init__(self) -> None:
        super().__init__()
        try:
            from torch.utils.tensorboard import SummaryWriter
        except ImportError as error:
            raise LomarError(
                f"logger=tensorboard needs the `tensorboard` extra: pip install 'lomar[tensorboard]' ({error})."
            ) from error
        self._new_writer = SummaryWriter
        self.experiment: Any = None  # the open writer, by the name under which callbacks look for it

    def open(self, folder: Path, config: Mapping[str, Any]) -> None:
        """A resumed run logs its whole history again, so TensorBoard is told to drop what earlier files hold."""
        self.experiment = self._new_writer(str(folder / self.name), purge_step=0)

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """The run folder has the config."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        for name, value in metrics.items():
            if name != "step":
                self.experiment.add_scalar(name, value, step)
        self.experiment.flush()

    def log_results(self, folder: Path, metrics: Mapping[str, Any]) -> None:
        """The test's figures, at the last step."""
        self.log_metrics(_numbers_in({"test": metrics["test"]}), metrics["train"]["steps"])

    def close(self, failed: bool) -> None:
        if self.experiment:
            self.experiment.close()


def tracker_for(destination: Destination) -> Tracker | TensorBoardTracker:
    return TensorBoardTracker() if destination.name == "tensorboard" else Tracker(destination)


def _numbers_in(metrics: Mapping[str, Any]) -> dict[str, Any]:
    """By names such as `test/lomar/avg`."""
    return {key: value for key, value in flatten(dict(metrics), "/").items() if isinstance(value, int | float)}
