import csv
import sys
from pathlib import Path

import pytest
from helpers.training import train_until_stopped
from support import TINY, metrics, refusal, run
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from lomar.evaluation.metrics import flatten


def test_a_resumed_run_shows_each_row_once_and_then_the_test():
    train_until_stopped(3, *TINY, "logger=tensorboard", "hydra.run.dir=r")
    assert [point.step for point in EventAccumulator("r/tensorboard").Reload().Scalars("val/avg")] == [2]
    run("train", "resume=r")

    events = EventAccumulator("r/tensorboard").Reload()
    rows = list(csv.DictReader(Path("r/history.csv").read_text().splitlines()))
    expected = {name: [(int(row["step"]), float(row[name])) for row in rows] for name in rows[0] if name != "step"}
    expected |= {name: [(4, value)] for name, value in flatten(metrics("r")["test"], "/", "test/").items()}
    assert [step for step, _ in expected["val/avg"]] == [2, 4]
    for name, points in expected.items():
        assert [(point.step, pytest.approx(point.value)) for point in events.Scalars(name)] == points, name


def test_a_missing_library_is_named_before_anything_is_written(monkeypatch):
    monkeypatch.delitem(sys.modules, "torch.utils.tensorboard", raising=False)
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    assert "lomar[tensorboard]" in refusal("train", *TINY, "logger=tensorboard", "hydra.run.dir=r")
    assert not list(Path().glob("r/*"))
