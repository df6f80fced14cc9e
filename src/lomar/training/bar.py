"""A progress bar on a terminal, and a line for each validation in a log file."""

import logging
from typing import Any

from pytorch_lightning import Callback, Trainer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn


class ProgressBar(Callback):
    def __init__(self) -> None:
        self.console = Console(stderr=True, highlight=False, soft_wrap=True)
        status = TextColumn("{task.description}")
        columns = "Training", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), status
        self.wanted = logging.getLogger("lomar").isEnabledFor(logging.INFO)
        hidden = not (self.wanted and self.console.is_terminal)
        self.bar = Progress(*columns, console=self.console, disable=hidden, refresh_per_second=4)
        self.task = self.bar.add_task("")

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.bar.update(self.task, total=trainer.max_steps, completed=trainer.global_step)
        self.bar.start()

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self.bar.update(self.task, total=trainer.max_steps, completed=trainer.global_step)

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.sanity_checking:
            return
        row = module.history[-1]
        status = f"validation AVG {row['val/avg']:.4f} (expert {row['val/expert_avg']:.4f})"
        self.bar.update(self.task, description=status)
        if self.bar.disable and self.wanted:
            self.console.print(f"Step {trainer.global_step}/{trainer.max_steps}: {status}")

    def on_train_end(self, *_: Any) -> None:
        if not self.bar.disable:
            self.bar.stop()

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()
