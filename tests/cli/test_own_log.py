"""The commands on a user's log: how it is read, what is tested, and what may be typed."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from support import QUICK, TINY, evaluated, metrics, refusal, run

from lomar import Matcher, read_table
from lomar.data.tables import write_table
from lomar.serving.lines import serve

TABLE = ("dataset=table", "dataset.path=log.csv")


def test_every_command_reads_a_log_as_the_models_was_read(capsys):
    rows = "".join(f"d{day},j,a,100,1.{day}00\n" for day in range(1, 5))
    for name in ("log.csv", "other.csv"):
        Path(name).write_text(f"day,arrival,item,weight,profit\n{rows}")
        rows = rows.replace("1.", "2.")
    reading = ("dataset.columns.episode=day", "dataset.columns.weight=profit", "dataset.decimal=,")
    run("train", *QUICK, *TABLE, *reading, "hydra.run.dir=r")
    assert evaluated("model=r", "dataset=table", "dataset.path=other.csv")["expert"]["avg"] == 2250
    assert evaluated("model=r", "dataset.path=other.csv", "dataset.decimal=.")["expert"]["avg"] == pytest.approx(2.25)
    for flags, reward in (((), 5000), (("--decimal", "."), 5), (("--column", "weight=weight"), 400)):
        capsys.readouterr()
        run("match", "r", "log.csv", *flags)
        assert f"4 episodes: reward {reward}," in capsys.readouterr().err.replace("reward 0, expert's ", "")
    Path("plain.csv").write_text("arrival,item,weight\nj,a,7\n")
    run("match", "r", "plain.csv")
    assert "no column 'profit'" in capsys.readouterr().err


@pytest.mark.parametrize("older", [False, True], ids=["today", "format 1"])
def test_training_episodes_are_left_out_of_a_log_that_has_grown(older, capsys):
    weights = np.random.default_rng(0).random((26, 6, 3))
    write_table("log.csv", weights[:20], list("xyz"))
    run("train", *QUICK, *TABLE, "hydra.run.dir=r")
    if older:
        content = torch.load("r/model.ckpt")
        del content["seen"], content["baselines"], content["plays"]
        torch.save(content | {"format": 1, "data_digest": read_table("log.csv").dense_digest()}, "r/model.ckpt")
        assert evaluated("model=r")["baselines"] == metrics("r")["test"]["baselines"]
    write_table("new.csv", weights[17:], list("xyz"))
    expected = evaluated("model=r", "dataset.path=new.csv")
    write_table("log.csv", weights, list("xyz"))
    capsys.readouterr()
    assert evaluated("model=r") == expected
    assert "17 episodes that the model was trained or validated on are left out" in capsys.readouterr().err
    assert evaluated("model=r", "dataset.test_all=true")["instances"] == 26
    if not older:
        write_table("log.csv", weights[5:, :, ::-1], list("zyx"))  # a window that has moved on
        assert evaluated("model=r") == expected
        write_table("log.csv", weights[:9], list("xyz"))
        assert "dataset.test_all=true" in refusal("evaluate", "model=r")


def test_training_arrivals_are_left_out_of_a_pool_that_has_grown():
    weights = np.ones((1, 130, 1)).cumsum(1)[:, ::-1]
    write_table("log.csv", weights[:, :100], ["x"])
    run("train", *QUICK, *TABLE, "dataset.val_size=5", "dataset.test_size=5", "hydra.run.dir=r")
    write_table("log.csv", weights, ["x"])
    assert evaluated("model=r")["opt"]["avg"] == 130 - 85


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("decimal", ","),
        ("columns.weight", "Fare (USD)"),
        ("columns.item", "007"),
        ("sheet", "März"),
        ("time_format", "%d.%m.%Y, %H:%M"),
        *(("path", path) for path in ("log, final.csv", "Jo's log.csv", "a=b [1]\\", '"a" b.csv', "5$.csv")),
    ],
)
def test_values_as_people_type_them(key, value, capsys):
    run("train", "dataset=table", "--cfg=job", f"dataset.{key}={value}", "--config-dir=.", "rho=0.5")
    found = config = yaml.safe_load(capsys.readouterr().out)
    for part in ("dataset", *key.split(".")):
        found = found[part]
    assert (found, config["rho"]) == (value, 0.5)


def test_a_sweep_keeps_its_syntax():
    Path("März.csv").write_text("arrival;x\na;1,5\n")
    shutil.copy("März.csv", "Jo's (2).csv")
    swept = ("dataset.path=März.csv,Jo's (2).csv", "dataset.decimal=,", "rho=range(0,2)")
    run("evaluate", "dataset=table", "-m", *swept, "report=false", "hydra.run.dir=s")
    assert len(list(Path("s").rglob("metrics.json"))) == 4


def test_null_in_a_json_line_is_no_edge(trained):
    out = io.StringIO()
    lines = b'{"worker0_0":0.5,"worker0_1":null}\n{"reset":true}\n[0.5,null,0,0]\n{"reset":true}\n{"worker0_0":0.5}'
    serve(Matcher.load(trained()), io.BytesIO(lines), out)
    answers = [json.loads(line) for line in out.getvalue().splitlines()]
    assert answers[0] == answers[2] == answers[4]
    assert answers[0]["expert_reward"] == 0.5


@pytest.mark.parametrize("disposal", ["none", "free"])
@pytest.mark.parametrize(
    "parts", [("expert=dual_descent",), ("expert=primal_dual", "engine=tensor"), ("expert=osm", "policy=forecast")]
)
def test_an_item_with_capacity_0_is_never_matched(parts, disposal):
    run("train", *TINY, *parts, f"disposal={disposal}", "dataset.capacity=[0,2,0,1]", "hydra.run.dir=r")
    matcher = Matcher.load("r")
    assert {matcher.step([1, 0.9, 1, 0.9]).item for _ in range(12)} - {None} <= {1, 3}
    assert metrics("r")["test"]["opt"]["avg"] >= metrics("r")["test"]["lomar"]["avg"] > 0
    with pytest.raises(ValueError, match="impossible"):
        matcher.step([1, 0, 0, 0], expert=0)


@pytest.mark.parametrize(
    ("lines", "cause"), [("[0,0,0,0]".encode("utf-16"), "UTF-16"), (b"[0,0,0,0]\r[0,0,0,0]", "line feed")]
)
def test_json_lines_that_were_saved_another_way(trained, lines, cause):
    serve(Matcher.load(trained()), io.BytesIO(lines), out := io.StringIO())
    assert cause in json.loads(out.getvalue())["error"]
