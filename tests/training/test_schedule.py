"""Ending early on a plateau."""

import signal
from pathlib import Path

import pytest
from helpers.training import at_step
from support import TINY, metrics, run

from lomar.model import Model
from lomar.training.schedule import Schedule, settled

AUTO = ("trainer.max_steps=auto", "optimizer.lr=1e-9")  # so that there is nothing to gain


@pytest.mark.parametrize(
    ("start", "bests", "last_step"),
    [
        (5, [5.0] * 5, 1000),
        (5, [5.0] * 6, 150),
        (4, [4, 4.5, 5, 5, 5, 5.005], 150),
        (4, [4, 4.5, 5, 5, 5, 5.02], 1000),
        (4.99, [5, 5, 5, 5, 5, 5.005], 1000),  # the gain is small, but a third of all
        (0, [0.0] * 6, 150),
    ],
)
def test_a_plateau_needs_enough_validations_and_little_gain(start, bests, last_step):
    assert Schedule(1000).after(100, start, bests).last_step == last_step


def test_validations_that_swing_have_not_settled():
    assert settled([4.0, 4.9, 5.0, 4.8, 5.0, 4.995])
    assert not settled([4.0, 5.0, 4.8, 4.8, 4.9, 4.995])


def test_the_rest_of_the_schedule_is_gone_through_and_never_lengthened():
    assert [Schedule(1000, plateau=100).position(step) for step in (100, 125, 150)] == [100, 550, 1000]
    assert (Schedule(1000, plateau=900).last_step, Schedule(1000, plateau=900).position(950)) == (1000, 950)
    assert Schedule(1000, plateau=100).after(125, 5.0, [5.0] * 9).plateau == 100


def test_only_a_run_of_no_given_length_ends_early(trained):
    assert metrics(trained(*AUTO))["train"]["steps"] == 18
    assert metrics(trained(*AUTO, "trainer.max_steps=24"))["train"]["steps"] == 24


@pytest.mark.parametrize("stop", [7, 12, 15, 18])
def test_a_resumed_run_ends_as_an_unbroken_one(trained, monkeypatch, stop):
    with monkeypatch.context() as patch:
        at_step(patch, stop, lambda: signal.raise_signal(signal.SIGTERM))
        with pytest.raises(SystemExit):
            run("train", *TINY, *AUTO, "hydra.run.dir=r")
    run("train", "resume=r")
    ours, unbroken = (
        [row.split(",")[:1] + row.split(",")[4:] for row in Path(folder, "history.csv").read_text().split()]
        for folder in ("r", trained(*AUTO))
    )
    assert ours == unbroken
    assert Model.load("r").fingerprint() == Model.load(trained(*AUTO)).fingerprint()
