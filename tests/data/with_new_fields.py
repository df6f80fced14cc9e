"""`test_fields.py` runs these on a copy of lomar that declares `tip` for an edge, and `rank` for an arrival."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.serving import ask, call, free_port, server
from support import QUICK, run

from lomar import Guard, Matcher, read_table
from lomar.data.remembered import recalled
from lomar.data.shifted import shifted_from
from lomar.matching.shifts import Shift
from lomar.model import Model

COLUMNS = {"tip": "extra", "rank": "class"}
WEIGHTS = np.random.default_rng(0).uniform(1, 2, (8, 6, 3)).round(3)


def log():
    """An edge's tip is ten times its weight, and an arrival's rank follows from its first weight."""
    rows = [(*key, WEIGHTS[key], 10 * WEIGHTS[key], rank_of(WEIGHTS[key[:2]][0])) for key in np.ndindex(WEIGHTS.shape)]
    frame = pd.DataFrame(rows, columns=["episode", "arrival", "item", "weight", "extra", "class"])
    return frame.assign(item=frame["item"].map(dict(enumerate("abc"))))


def rank_of(weight):
    return 2.0 + (weight > 1.5)


def assert_carried(edges):
    assert edges.tip == pytest.approx(10 * edges.weight)
    assert edges.rank.tolist() == rank_of(edges.weight[edges.first_edge[:-1]]).tolist()


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fields")
    log().to_csv(folder / "log.csv", index=False)
    columns = [f"dataset.columns.{role}={name}" for role, name in COLUMNS.items()]
    run("train", *QUICK, "dataset=table", f"dataset.path={folder}/log.csv", *columns, f"hydra.run.dir={folder}/run")
    return folder / "run"


def test_a_column_counts_only_when_it_is_named():
    unnamed = read_table(log().rename(columns={"extra": "tip"}))
    assert (unnamed.edges.fields, unnamed.ignored_columns) == ({}, ["tip", "class"])
    assert_carried(read_table(log().sort_values("item", kind="stable"), columns=COLUMNS).edges)
    named = ({}, {"tip": "class"}, {"rank": "class"}, {"tip": "extra"}, COLUMNS)
    assert len({read_table(log(), columns=columns).digest() for columns in named}) == len(named)


def test_a_wide_row_gives_its_value_to_all_its_edges_and_an_empty_cell_is_the_default():
    Path("wide.csv").write_text("arrival,time,a,b,extra,class\nx,2,1,2,5,\ny,1,3,,,4\n")
    edges = read_table("wide.csv", columns=COLUMNS).edges
    assert (edges.weight.tolist(), edges.tip.tolist(), edges.rank.tolist()) == ([3, 1, 2], [0, 5, 5], [4, 1])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("x,b,1,-1,2", "line 3: the tip is -1: expected a finite number of at least 0"),
        ("x,b,1,much,2", "line 3: the tip 'much' is not a number"),
        ("y,b,1,1,10", "line 3: the rank is 10: expected a number from 1 to 9"),
        ("x,b,1,1,3", "line 3: the arrival 'x' has two values of rank"),
        ("x,a,1,7,2", "line 3: two tips for arrival 'x'"),
    ],
)
def test_a_bad_cell_is_named(row, message):
    Path("log.csv").write_text(f"arrival,item,weight,extra,class\nx,a,1,1,2\n{row}\n")
    with pytest.raises(ValueError, match=message):
        read_table("log.csv", columns=COLUMNS)


def test_shifted_and_remembered_days_keep_them(model):
    table = read_table(log(), columns=COLUMNS)
    assert_carried(shifted_from(table, 4, Shift(traffic=2.0), table.w_max, np.random.default_rng(0)).edges)
    assert_carried(recalled(Model.load(model).days)[0].edges)


def test_the_stress_search_keeps_them(model):
    run("stress", f"model={model}", "stress.rounds=3", "stress.radius=1e-9", "report=false", "hydra.run.dir=s")
    assert_carried(read_table("s/lomar_worst.csv", columns={"tip": "tip", "rank": "rank"}).edges)


def test_the_kernel_gets_them_and_then_their_defaults():
    guard = Guard([5, 5, 5], item_names="abc")
    guard.step([1, 0, 2], 0, 0, tip={"c": 7, "b": 1}, rank=3)
    assert (guard._episode._edges.tip[:2].tolist(), guard._episode._edges.rank[0]) == ([0, 7], 3)
    guard.step([1, 0, 2], 0, 0)
    assert (guard._episode._edges.tip[:2].tolist(), guard._episode._edges.rank[0]) == ([0, 0], 1)


def test_requests_carry_them_through_a_restart_to_the_export(model):
    requests = [
        {"weights": {"a": 1.5, "c": 1.25}, "tip": {"c": 4}, "rank": 2},
        {"weights": [1, 2, 0], "tip": [5, 6, 7]},
        {"weights": {"b": 1}},
        {"weights": {"a": 1, "b": 1}, "tip": 8.5, "rank": 9},
    ]
    with server(model, port := free_port()):
        assert [call(port, "/streams/s/arrivals", request)[0] for request in requests[:2]] == [200, 200]
        assert {"tip", "rank"} < set(call(port, "/openapi.json")[1]["components"]["schemas"]["Arrival"]["properties"])
    with server(model, port := free_port()):
        assert [call(port, "/streams/s/arrivals", request)[1]["arrival"] for request in requests[2:]] == [3, 4]
    run("export", "state", "-o", "out")
    edges = read_table("out/log.parquet").edges
    assert (edges.tip.tolist(), edges.rank.tolist()) == ([0, 4, 5, 6, 0, 8.5, 8.5], [2, 1, 1, 9])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"tip": {"a": -1}}, "tip[a]=-1 is not allowed: expected a finite number of at least 0"),
        ({"tip": [1, 2]}, "Expected tip as one number, or in the form of the weights"),
        ({"rank": "high"}, "rank=high is not allowed: expected a number from 1 to 9"),
        ({"tips": 1}, "with id, rank, tip, time"),
    ],
)
def test_a_bad_request_is_named(model, given, message):
    matcher = Matcher.load(model)
    assert message in ask(matcher, {"weights": [1, 1, 1]} | given, state=None)[0]["error"]
    assert matcher.arrivals == 0
