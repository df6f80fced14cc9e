"""Stopping runs, and comparing what they wrote."""

import csv
import signal
from pathlib import Path

import psutil
import pytest
import torch
from support import metrics, run

from lomar.model import Model
from lomar.training.module import Lomar

TWO = ("trainer=ddp", "trainer.accelerator=cpu", "trainer.devices=2")


def checkpoint(folder):
    return torch.load(Path(folder, "last.ckpt"), weights_only=True)


def assert_identical(folder, unbroken):
    ours, theirs = checkpoint(folder), checkpoint(unbroken)
    torch.testing.assert_close(ours["state_dict"], theirs["state_dict"], rtol=0, atol=0)
    assert Model.load(folder).fingerprint() == Model.load(unbroken).fingerprint()
    for row in ours["progress"]["history"] + theirs["progress"]["history"]:
        del row["train/seconds"], row["train/episodes_per_second"]
    assert ours["progress"]["history"] == theirs["progress"]["history"]
    assert metrics(folder)["test"] == metrics(unbroken)["test"]


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def at_step(monkeypatch, step, action):
    original = Lomar.training_step

    def training_step(self, *arguments):
        if self.global_step + 1 == step:
            action()
        return original(self, *arguments)

    monkeypatch.setattr(Lomar, "training_step", training_step)


def train_until_stopped(step, *overrides):
    """SIGTERM comes during that step."""
    with pytest.MonkeyPatch.context() as patch:
        at_step(patch, step, lambda: signal.raise_signal(signal.SIGTERM))
        with pytest.raises(SystemExit, match="143"):
            run("train", *overrides)


def summary(folder):
    return list(csv.DictReader(Path(folder, "summary.csv").read_text().splitlines()))
