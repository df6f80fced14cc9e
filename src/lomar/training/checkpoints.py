"""Keeping `last.ckpt` and `model.ckpt` current, and stopping cleanly on a signal."""

import copy
import signal
import sys
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from lightning_fabric.plugins import CheckpointIO
from pytorch_lightning import Callback, Trainer

from lomar.data.base import Dataset
from lomar.errors import InputError
from lomar.machine.files import write_atomically
from lomar.model import Model, packed, read_checkpoint, restore
from lomar.results.folders import write_rows

FORMAT = 3  # the policy of format 2 has no usual stay, and that of format 1 no usual day either
SAVE_EVERY = 100  # steps at most; every validation saves too
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


class AtomicIO(CheckpointIO):
    """Lightning's own writes in the temporary folder and then moves, which is not atomic."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        header = {"kind": "checkpoint", "format": FORMAT, "data_digest": self.dataset.digest}
        write_atomically(path, packed(header | checkpoint))

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        checkpoint = read_checkpoint(Path(path), "checkpoint", FORMAT)
        if not self.dataset.is_data_of(checkpoint["data_digest"]):
            raise InputError(f"The table at dataset.path has changed since {path} was saved: start a new run.")
        return checkpoint

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class Checkpoints(Callback):
    """Saves only between steps, and never while a validation is due, so that a resumed run misses none."""

    def __init__(self, folder: Path, model: Model) -> None:
        self.folder = folder
        self.model = model
        self._signal = 0
        self._saved_step: int | None = None  # of model.ckpt
        self._handlers: dict[int, Callable[..., Any] | int | None] = {}

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._note) for number in STOP_SIGNALS}
        self._save(trainer, module)

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        step = trainer.global_step
        validation_is_due = step % module.settings.validate_every == 0 or step >= trainer.max_steps
        if not validation_is_due:
            self._checkpoint(trainer, module, due=step % SAVE_EVERY == 0)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self._checkpoint(trainer, module, due=True)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self.release_signals()
        if self._signal:  # it came after the last check
            self._stop(trainer, self._signal)

    def release_signals(self) -> None:
        while self._handlers:
            signal.signal(*self._handlers.popitem())

    def best_model(self, module: Any) -> Model:
        policy = copy.deepcopy(module.policy).cpu()
        restore(policy, module.best["state_dict"], older=True)
        return replace(self.model, policy=policy, expert=copy.deepcopy(module.expert).cpu())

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
            if module.best["step"] != self._saved_step:
                self.best_model(module).save(self.folder / "model.ckpt")
                self._saved_step = module.best["step"]
            write_rows(self.folder / "history.csv", module.history)
        trainer.save_checkpoint(self.folder / "last.ckpt", weights_only=False)

    def _stop(self, trainer: Trainer, number: int) -> None:
        if trainer.is_global_zero:
            step = trainer.global_step
            print(f"Stopped and saved at step {step}. Carry on with resume={self.folder}", file=sys.stderr)
        raise SystemExit(128 + number)
