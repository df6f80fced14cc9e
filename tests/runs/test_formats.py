"""Files that released versions wrote must open in every later one. Never rewrite those in tests/formats."""

import json
import shutil
from pathlib import Path

import pytest
from support import ROOT, evaluated, metrics, run

from lomar import Matcher

pytestmark = pytest.mark.parametrize("stored", sorted((ROOT / "tests/formats").iterdir()), ids=lambda path: path.name)


@pytest.fixture(autouse=True)
def with_its_log(stored, empty_folder):
    """A sample that was trained on a log names it by a relative path."""
    for log in stored.glob("log.csv"):
        shutil.copy(log, ".")


def test_a_model_gives_its_figures(stored):
    found, expected = evaluated(f"model={stored}/run/model.ckpt"), metrics(stored / "run")["test"]
    for name in ("opt", "expert", "policy", "lomar"):
        assert found[name]["avg"] == pytest.approx(expected[name]["avg"])


def test_a_run_folder_is_reported_on(stored, undrawn):
    run("report", stored / "run", "-o", "out")
    assert f"{metrics(stored / 'run')['test']['lomar']['avg']:.3f}" in Path("out/report.html").read_text()


def test_a_checkpoint_resumes(stored):
    shutil.copytree(stored / "stopped", "r")
    run("train", "resume=r")
    assert metrics("r")["val"] == pytest.approx(metrics(stored / "run")["val"])


def test_a_matcher_carries_on(stored):
    matcher, expected = Matcher.load(stored / "run"), json.loads((stored / "next.json").read_text())
    matcher.load_state(stored / "state.json")
    absent = [None] * len(expected["items"])
    arrivals = zip(
        expected["arrivals"], expected.get("times") or absent, expected.get("durations", absent), strict=True
    )
    found = [matcher.step(weights, time=time, duration=duration).item for weights, time, duration in arrivals]
    assert found == expected["items"]
    assert matcher.reward == expected["reward"]
