"""The real W&B client, online, against the server of `helpers.wandb_server`."""

import json
import os
import runpy
import subprocess
from pathlib import Path

import pytest
import wandb
import yaml
from helpers.training import train_until_stopped
from helpers.wandb_server import ENTITY, Artifact, Server
from support import BIN, ROOT, TINY, metrics, run

from lomar.evaluation.metrics import flatten
from lomar.results.folders import read_config


@pytest.fixture
def service(monkeypatch):
    with Server() as service:
        monkeypatch.setenv("WANDB_BASE_URL", service.url)
        monkeypatch.setenv("WANDB_MODE", "online")
        monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
        monkeypatch.setenv("PATH", str(BIN), prepend=os.pathsep)
        wandb.teardown()  # the client has read the environment before
        yield service
        wandb.teardown()
    assert not service.unknown


def shell(*command):
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=240)
    assert done.returncode == 0, done.stdout
    return done.stdout


def validated_at(received):
    return [row["_step"] for row in received.history if "val/avg" in row]


def test_an_online_run_arrives_whole(service, capsys):
    run("train", *TINY, "logger=wandb", "logger.project=mine", "hydra.run.dir=r")
    ((name, received),) = service.runs.items()
    assert f"W&B run: {service.url}/{ENTITY}/mine/runs/{name}" in capsys.readouterr().err
    assert (received.fields["displayName"], received.exit_code) == ("r", 0)
    assert flatten(received.config["settings"]) == flatten(read_config(Path("r")))
    assert validated_at(received) == [2, 4]
    assert flatten(metrics("r")["test"], "/", "test/").items() <= received.summary.items()
    assert received.summary["test/per_instance"]["nrows"] == 21
    assert service.artifacts[f"model-{name}"] == Artifact("model", committed=True)
    assert service.uploads[f"model-{name}/model.ckpt"] == Path("r/model.ckpt").read_bytes()


@pytest.mark.slow
def test_a_stopped_run_has_failed_and_its_sequel_has_the_whole_history(service):
    train_until_stopped(3, *TINY, "logger=wandb", "hydra.run.dir=r")
    run("train", "resume=r")
    assert [(own.exit_code, validated_at(own)) for own in service.runs.values()] == [(1, [2]), (0, [2, 4])]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "count"), [("grid", 2), ("bayes", 1)])
def test_an_agent_runs_a_sweep(service, name, count):
    sweep = yaml.safe_load((ROOT / f"sweeps/{name}.yaml").read_text())
    sweep["command"] += [override for override in TINY if override != "logger=csv"]
    sweep["command"].append("hydra.run.dir=${oc.env:WANDB_RUN_ID}")
    Path("sweep.yaml").write_text(yaml.safe_dump(sweep, sort_keys=False))
    assert f"wandb agent {ENTITY}/lomar/sweep0" in shell("wandb", "sweep", "--project", "lomar", "sweep.yaml")
    handed_out = service.sweeps["sweep0"].waiting[:count]
    said = shell("wandb", "agent", "--count", str(count), f"{ENTITY}/lomar/sweep0")

    assert len(service.runs) == count, said
    assert sweep["metric"]["name"].startswith("val/")
    for chosen, (folder, received) in zip(handed_out, service.runs.items(), strict=True):
        assert (received.fields["sweep"], received.exit_code) == ("sweep0", 0)
        assert received.summary[sweep["metric"]["name"]] == metrics(folder)["val"]["best"]
        settings = flatten(received.config["settings"])
        assert {key: settings.get(key, settings.get(f"{key}.name")) for key in chosen} == chosen


@pytest.mark.slow
def test_the_dashboard_is_published(service):
    script = ROOT / "sweeps/dashboard.py"
    assert f"{service.url}/{ENTITY}/mine" in shell("python", script, ENTITY, "mine")
    (view,) = service.views
    assert (view["entityName"], view["projectName"]) == (ENTITY, "mine")
    sections = json.loads(view["spec"])["section"]["panelBankConfig"]["sections"]
    titles = {section["name"]: [panel["config"]["chartTitle"] for panel in section["panels"]] for section in sections}
    wanted = runpy.run_path(str(script))
    wanted = wanted["AGAINST_RHO"] | {"Learning curves": wanted["CURVES"]}
    assert titles == {name: list(panels) for name, panels in wanted.items()}
