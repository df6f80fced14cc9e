"""Serving where only the packages of requirements-serving.txt are installed."""

import json
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
from helpers import flights
from helpers.jobs import day_of_jobs, frame_of
from helpers.light import light_install, serving_requirements
from helpers.serving import REQUESTS, ask, call, free_port
from pyarrow import parquet
from support import ROOT

from lomar import Matcher

JOBS = day_of_jobs("2026-04-01")


@pytest.fixture(scope="module")
def light(tmp_path_factory):
    """light(*arguments) starts Python with those, as `subprocess.Popen` does."""
    python, environment = light_install(tmp_path_factory.mktemp("site"))
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return lambda *arguments: subprocess.Popen([*python, *map(str, arguments)], env=environment, text=True, **pipes)


def said(process, given=""):
    output, errors = process.communicate(given, timeout=240)
    assert process.returncode == 0, errors
    return output


def complaint(process):
    errors = process.communicate("", timeout=240)[1]
    assert process.returncode == 1
    assert errors.startswith("Error: ")
    return errors


def test_its_requirements_are_among_the_projects():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert set(serving_requirements()) <= {*project["dependencies"], *project["optional-dependencies"]["serve"]}


@pytest.mark.parametrize("timed", [False, True], ids=["plain", "durations"])
def test_a_server_decides_as_a_whole_install_does_and_its_journal_exports(timed, light, trained, dispatcher):
    folder, requests = (dispatcher, [job.request() for job in JOBS]) if timed else (trained(), REQUESTS)
    Path("model").mkdir()
    shutil.copy(folder / "model.npz", "model")
    assert "Compiled code" in said(light("-m", "lomar", "compile", "model"))
    port = free_port()
    with light("-m", "lomar", "serve", "model", "--state", "state", "--port", port) as server:
        try:
            assert "Serving on" in server.stderr.readline()
            answers = [call(port, "/streams/a/arrivals", request)[1] for request in requests]
            assert "lomar_model_info" in call(port, "/metrics")[1]
            assert call(port, "/model")[0] == 200
        finally:
            server.kill()
    whole = Matcher.load(folder)
    assert answers == ask(Matcher(whole.model, whole.problem, whole.promise), *requests, state=None)
    assert any(answer["name"] for answer in answers)
    said(light("-m", "lomar", "journal", "export", "state", "-o", "out"))
    assert parquet.read_table("out/decisions.parquet")["item"].to_pylist() == [answer["name"] for answer in answers]


def test_a_table_is_decided(light, dispatcher):
    frame_of(JOBS).to_csv("jobs.csv", index=False)
    rows = said(light("-m", "lomar", "match", dispatcher, "jobs.csv")).splitlines()[1:]
    answers = ask(Matcher.load(dispatcher), *(job.request() for job in JOBS), state=None)
    assert [row.split(",")[2] or None for row in rows] == [answer["name"] for answer in answers]


def test_a_table_of_bundles_is_decided(light, bundled):
    (day := flights.requests([30])).to_csv("day.csv", index=False)
    rows = said(light("-m", "lomar", "match", bundled / "model.npz", "day.csv")).splitlines()[1:]
    answers = ask(Matcher.load(bundled), *flights.offers(day), state=None)
    assert [row.split(",")[2] or None for row in rows] == [answer["name"] for answer in answers]


def test_a_guard_works_and_an_earlier_releases_journal_goes_on(light):
    stored = ROOT / "tests/formats/3"
    code = f"""
import importlib.util, lomar
assert importlib.util.find_spec("torch") is None
print(lomar.Guard([1, 1], w_max=1, rho=0).step([1, 0.5], advice=1, expert=0).item)
print(lomar.Matcher.load({str(stored / "run")!r}).owner["model"])
"""
    assert said(light("-c", code)).split() == ["1", Matcher.load(stored / "run").model.fingerprint()]
    expected = json.loads((stored / "next.json").read_text())
    requests = [
        {"weights": own, "time": time} for own, time in zip(expected["arrivals"], expected["times"], strict=True)
    ]
    for name in ("light", "whole"):
        shutil.copy(stored / "journal.sqlite", name)
    lines = said(
        light("-m", "lomar", "match", stored / "run", "-", "--state", "light"), "\n".join(map(json.dumps, requests))
    )
    assert list(map(json.loads, lines.splitlines())) == ask(Matcher.load(stored / "run"), *requests, state="whole")


def test_what_needs_pytorch_says_so(light, trained):
    forecast = complaint(light("-m", "lomar", "match", ROOT / "tests/formats/1/run", "-"))
    assert "no compiled form of lomar.policies.ForecastPolicy" in forecast
    assert "needs PyTorch" in forecast
    assert "tensor engine needs PyTorch" in complaint(
        light("-m", "lomar", "match", trained(), "-", "--engine", "tensor")
    )
    assert "pip install ." in complaint(light("-m", "lomar", "train"))
    assert "pip install ." in light("-c", "import lomar; lomar.train").communicate(timeout=240)[1]
