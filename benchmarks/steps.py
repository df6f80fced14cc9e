"""Timing whole training steps inside Lightning's loop, each beside a yardstick."""

import statistics
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydra
from omegaconf import OmegaConf
from pytorch_lightning import Callback, Trainer
from yardstick import Yardstick

from lomar.jobs.job import CONF
from lomar.settings import Settings
from lomar.training.fitting import Fitting, quiet_lightning
from lomar.training.ranks import LocalRank


class Stopwatch(Callback):
    """Times from the end of one step to the end of the next, so drawing the batch is included."""

    def __init__(self, yardstick: Yardstick, skip: int) -> None:
        self.yardstick, self.skip = yardstick, skip
        self.ratios: list[float] = []
        self.began = 0.0

    def on_train_start(self, *_: Any) -> None:
        self.began = time.perf_counter()

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        seconds = time.perf_counter() - self.began
        if trainer.global_step > self.skip:
            self.ratios.append(seconds / self.yardstick.read())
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
    stopwatch = Stopwatch(yardstick, skip)
    length = [f"trainer.{key}={skip + timed}" for key in ("max_steps", "validate_every")]
    train(fitting_of([*overrides, *length, "dataset.val_size=1"]), stopwatch)
    return statistics.median(stopwatch.ratios)


def peak_memory(overrides: Sequence[str]) -> tuple[float, float]:
    """GB at the peak of a training step, and how much of that came after the imports. Call it in a fresh process."""

    def peak() -> float:
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9

    before = peak()
    train(fitting_of([*overrides, "trainer.max_steps=1", "dataset.val_size=40"]))
    return peak(), peak() - before
