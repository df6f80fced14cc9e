"""Timing whole training steps inside Lightning's loop, each beside a yardstick."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydra
import numpy as np
from omegaconf import OmegaConf
from pytorch_lightning import Callback, Trainer
from yardstick import Yardstick

from lomar.runs.job import CONF
from lomar.settings import Settings
from lomar.training.fitting import Fitting, quiet_lightning
from lomar.training.ranks import LocalRank


class Stopwatch(Callback):
    """Times from the end of one step to the end of the next, so drawing the batch is included. Validation is not."""

    def __init__(self, yardstick: Yardstick, every: int = 1) -> None:
        self.yardstick, self.every = yardstick, every
        self.seconds: list[float] = []
        self.readings: list[float] = []  # of the yardstick, after `every` steps
        self.began = 0.0

    def on_train_epoch_start(self, *_: Any) -> None:
        self.began = time.perf_counter()

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self.seconds.append(time.perf_counter() - self.began)
        if trainer.global_step % self.every == 0:
            self.readings.append(self.yardstick.read())
        self.began = time.perf_counter()


def fitting_of(overrides: Sequence[str]) -> Fitting:
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        return Fitting.of(Settings.of(OmegaConf.to_container(hydra.compose("config", list(overrides)), resolve=True)))


def train(fitting: Fitting, *callbacks: Callback) -> None:
    with quiet_lightning():
        trainer = fitting.trainer(LocalRank(0), list(callbacks))
        trainer.fit(fitting.module, datamodule=fitting.data())


def step_time(yardstick: Yardstick, overrides: Sequence[str], skip: int, timed: int) -> float:
    """The median step in yardsticks, after `skip` steps of training."""
    stopwatch = Stopwatch(yardstick)
    length = [f"trainer.{key}={skip + timed}" for key in ("max_steps", "validate_every")]
    train(fitting_of([*overrides, *length, "dataset.val_size=1"]), stopwatch)
    return float(np.median(np.divide(stopwatch.seconds, stopwatch.readings)[skip:]))


def peak_memory(overrides: Sequence[str]) -> tuple[float, float]:
    """GB at the peak of a training step, and how much of that came after the imports. Call it in a fresh process."""

    def peak() -> float:
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9

    before = peak()
    train(fitting_of([*overrides, "trainer.max_steps=1", "dataset.val_size=40"]))
    return peak(), peak() - before
