import os
import runpy
from pathlib import Path

import pytest
import wandb
from support import ROOT, TINY, metrics, run, wandb_run

import lomar
from lomar.evaluation.metrics import flatten
from lomar.results.folders import read_config


def test_the_run_file_agrees_with_the_folder(trained):
    folder = trained("logger=wandb")
    found = wandb_run(folder)
    for key, value in flatten(metrics(folder)["test"], "/", "test/").items():
        assert found["logged"][key] == value
    assert found["config"]["settings"] == read_config(folder)
    assert [row["_step"] for row in found["history"] if "val/avg" in row] == [2, 4]
    assert found["logged"]["test/per_instance.nrows"] == sum(found["logged"]["test/ratios.values"]) == 21
    (model,) = (artifact for artifact in found["artifacts"] if artifact.type == "model")
    assert [entry.path for entry in model.manifest.contents] == ["model.ckpt"]


def test_the_dashboard_names_only_logged_metrics(trained):
    workspace = runpy.run_path(str(ROOT / "sweeps/dashboard.py"))["dashboard"]("someone", "lomar")
    axes = [
        getattr(axis, "name", axis)
        for section in workspace.sections
        for panel in section.panels
        for axis in [panel.x, *(panel.y if isinstance(panel.y, list) else [panel.y])]
    ]
    assert {"rho", "test/lomar/cr", "val/avg"} <= set(axes) <= wandb_run(trained("logger=wandb"))["logged"].keys()


def test_without_credentials_it_logs_offline_and_says_how_to_sync(monkeypatch, capsys):
    monkeypatch.delenv("WANDB_MODE")
    before = dict(os.environ)
    run("train", *TINY, "logger=wandb", "hydra.run.dir=r")
    assert "wandb sync" in capsys.readouterr().err
    assert "test/lomar/avg" in wandb_run("r")["logged"]
    assert {name for name in os.environ.keys() - before if name.startswith("WANDB")} == set()


@pytest.mark.parametrize(("owner", "name"), [(wandb, "init"), (wandb.Run, "log"), (wandb.Run, "finish")])
def test_a_failure_costs_no_result(trained, monkeypatch, capsys, owner, name):
    def broken(*_, **__):
        raise RuntimeError("out of order")

    monkeypatch.setattr(owner, name, broken)
    run("train", *TINY, "logger=wandb", "hydra.run.dir=r")
    assert "out of order" in capsys.readouterr().err
    assert metrics("r")["test"] == metrics(trained())["test"]


def test_a_service_that_does_not_answer_means_offline(monkeypatch, capsys):
    def init(*, mode, **options):
        if mode == "online":
            raise wandb.errors.CommError("timed out")
        return real(mode=mode, **options)

    real = wandb.init
    monkeypatch.setattr(wandb, "init", init)
    monkeypatch.setattr("lomar.training.tracking.has_credentials", lambda: True)
    monkeypatch.delenv("WANDB_MODE")
    run("train", *TINY, "logger=wandb", "hydra.run.dir=r")
    assert "timed out" in capsys.readouterr().err
    assert "test/lomar/avg" in wandb_run("r")["logged"]


HOST = "127.0.0.1:9"


@pytest.fixture
def user(tmp_path, monkeypatch):
    """A home in which W&B's files decide, and the keywords of each `wandb.init`, which is kept offline."""
    calls, real = [], wandb.init
    monkeypatch.setattr(wandb, "init", lambda **options: calls.append(options) or real(**options | {"mode": "offline"}))
    for name in ("WANDB_MODE", "WANDB_BASE_URL", "NETRC"):
        monkeypatch.delenv(name)
    for name in ("HOME", "WANDB_CONFIG_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    Path("settings").write_text(f"[default]\nbase_url = http://{HOST}\nproject = mine\n")
    wandb.teardown()
    return calls


@pytest.mark.parametrize(
    ("netrc", "mode", "expected"),
    [
        (".netrc", None, ["online"]),
        ("_netrc", None, ["online"]),
        ("nothing", None, ["offline"]),
        (".netrc", "offline", ["offline"]),
        (".netrc", "disabled", []),
    ],
)
def test_wandbs_own_settings_decide(user, netrc, mode, expected):
    Path(netrc).write_text(f"machine {HOST}\n  login user\n  password {'0' * 40}\n")
    if mode:  # what `wandb offline` and `wandb disabled` write
        Path("wandb").mkdir()
        Path("wandb/settings").write_text(f"[default]\nmode = {mode}\n")
    run("train", *TINY, "logger=wandb", "hydra.run.dir=r")
    assert [(call["mode"], call["project"]) for call in user] == [(mode, "mine") for mode in expected]


def test_the_callers_own_run_is_left_alone():
    Path("own").mkdir()
    own = wandb.init(dir="own")
    try:
        lomar.train("er", out="r", logger="wandb", max_steps=2, val_size=5, test_size=5, report=False, verbose=False)
        assert wandb.run is own
        wandb.log({"mine": 1})
    finally:
        own.finish()
        wandb.teardown()
    assert {key for key in wandb_run("own")["logged"] if not key.startswith("_")} == {"mine"}
    assert "test/lomar/avg" in wandb_run("r")["logged"]
