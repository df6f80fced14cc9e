"""Keeping `last.ckpt` and `model.ckpt` current, and stopping cleanly on a signal."""

import math
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lightning_fabric.plugins import CheckpointIO
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import Checkpoint

from lomar.data.base import Dataset
from lomar.errors import InputError
from lomar.machine.files import write_atomically
from lomar.model import Model, packed, read_checkpoint
from lomar.results.folders import write_rows
from lomar.training.module import Lomar
from lomar.training.older import upgraded
from lomar.training.selection import KeepBest

FORMAT = 4  # `lomar.training.older` reads the earlier ones
SAVE_EVERY = 100  # steps at most; every validation saves too
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


class AtomicIO(CheckpointIO):
    """Lightning's own writes in the temporary folder and then moves, which is not atomic."""

    def __init__(self, dataset: Dataset, module: Lomar) -> None:
        self.dataset = dataset
        self.module = module

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        header = {"kind": "checkpoint", "format": FORMAT, "data_digest": self.dataset.digest}
        if Path(path).name == "last.ckpt":  # it is written often, and model.ckpt has them
            checkpoint["lomar"]["model"]["days"] = None
        write_atomically(path, packed(header | checkpoint))

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        checkpoint = read_checkpoint(Path(path), "checkpoint", FORMAT)
        if not self.dataset.is_data_of(checkpoint["data_digest"]):
            raise InputError(f"The table at dataset.path has changed since {path} was saved: start a new run.")
        if checkpoint["format"] < FORMAT:
            return upgraded(checkpoint, self.module)
        return checkpoint

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


def keeper_of(module: Lomar) -> KeepBest:
    keeper = module.callback(KeepBest)
    if keeper is None:
        raise InputError("A run needs a KeepBest callback to pick its model: keep those of Lomar.configure_callbacks.")
    return keeper


def best_model(module: Lomar) -> Model:
    return module.model(keeper_of(module).weights)


class Checkpoints(Checkpoint):
    """Saves only between steps, and never while a validation is due, so that a resumed run misses none.

    Lightning calls a `Checkpoint` last, so the state of every other callback is up to date.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._signal = 0
        self._saved_step: int | None = None  # of model.ckpt
        self._handlers: dict[int, Callable[..., Any] | int | None] = {}

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._note) for number in STOP_SIGNALS}
        self._save(trainer, module)

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        if batch.part + 1 < trainer.accumulate_grad_batches:
            return
        step = trainer.global_step
        validation_is_due = step % module.settings.validate_every == 0 or step >= trainer.max_steps
        if not (validation_is_due or trainer.should_stop):
            self._checkpoint(trainer, module, due=step % SAVE_EVERY == 0)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self._checkpoint(trainer, module, due=True)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self.release_signals()
        if self._signal:  # it came after the last check
            self._stop(trainer, self._signal)

    def on_save_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["ended"] = trainer.should_stop

    def on_load_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        """A run that a callback has ended goes on with its test."""
        trainer.should_stop = checkpoint.get("ended", False)

    def release_signals(self) -> None:
        while self._handlers:
            signal.signal(*self._handlers.popitem())

    def _note(self, number: int, _: Any) -> None:
        self._signal = number

    def _checkpoint(self, trainer: Trainer, module: Any, due: bool) -> None:
        stopping = trainer.strategy.reduce_boolean_decision(bool(self._signal), all=False)
        if due or stopping:
            self._save(trainer, module)
        if stopping:
            self._stop(trainer, self._signal or signal.SIGTERM)

    def _save(self, trainer: Trainer, module: Any) -> None:
        if trainer.is_global_zero and module.history:
            if (step := keeper_of(module).step) != self._saved_step:
                best_model(module).save(self.folder / "model.ckpt")
                self._saved_step = step
            names = dict.fromkeys(name for row in module.history for name in row)
            rows = [{name: row.get(name, math.nan) for name in names} for row in module.history]
            write_rows(self.folder / "history.csv", rows)
        trainer.save_checkpoint(self.folder / "last.ckpt", weights_only=False)

    def _stop(self, trainer: Trainer, number: int) -> None:
        if trainer.is_global_zero:
            step = trainer.global_step
            print(f"Stopped and saved at step {step}. Carry on with resume={self.folder}", file=sys.stderr)
        raise SystemExit(128 + number)
