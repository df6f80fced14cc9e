import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from support import QUICK, evaluated, instances_of, metrics, refusal, run

from lomar import Matcher, read_table
from lomar.data.tables import write_table
from lomar.model import Model
from lomar.modes import optimum
from lomar.serving.lines import serve

NAMES = list("wxyz")
TABLE = ("dataset=table", "dataset.path=log.csv", "dataset.items=items.csv")


def write(weights, capacities, names=NAMES):
    write_table("log.csv", weights, names)
    rows = (
        f"{day},{name},{own},1\n"
        for day, row in enumerate(capacities)
        for name, own in zip(names, row, strict=True)
        if own
    )
    Path("items.csv").write_text("episode,item,capacity,w_max\n" + "".join(rows))


@pytest.fixture
def days():
    """Item z comes only when training is over."""
    rng = np.random.default_rng(0)
    weights, capacities = rng.random((20, 15, 4)), rng.integers(0, 4, (20, 4))
    capacities[:, 0], capacities[:14, 3], capacities[14:, 3] = capacities[:, 0] + 1, 0, 2
    write(weights, capacities)
    return weights, capacities


@pytest.mark.parametrize("more", [("expert=dual_descent",), ("engine=tensor", "disposal=free")])
def test_each_day_is_trained_tested_and_served_with_its_own_capacities(days, more, capsys):
    weights, capacities = days
    assert (read_table("log.csv", "items.csv").capacities == capacities).all()
    run("train", *QUICK, *TABLE, *more, "carry=1", "hydra.run.dir=r")
    rows = list(csv.DictReader(Path("r/instances.csv").read_text().splitlines()))
    matcher = Matcher.load("r")
    for day, row in zip(range(17, 20), rows, strict=True):
        assert float(row["opt"]) == pytest.approx(
            optimum(instances_of(weights[day : day + 1], capacity=capacities[day])).item()
        )
        matcher.reset({name: own for name, own in zip(NAMES, capacities[day].tolist(), strict=True) if own})
        assert matcher.bank == float(row["bank"])
        taken = {matcher.step(arrival).item for arrival in weights[day]}
        assert matcher.reward == float(row["lomar"])
        assert all(capacities[day, item] for item in taken - {None})
    assert evaluated("model=r") == metrics("r")["test"]
    prices = Model.load("r").baselines["prices"].prices.tolist()
    assert 0 < prices[3] in prices[:3]

    capsys.readouterr()
    run("match", "r", "log.csv", "--items", "items.csv")
    decided = csv.DictReader(capsys.readouterr().out.splitlines())
    assert all(capacities[int(row["episode"]), NAMES.index(row["item"])] for row in decided if row["item"])


def test_an_episode_that_the_items_table_lacks_is_refused(days):
    write(days[0], days[1][:19])
    with pytest.raises(ValueError, match="no row for '19'"):
        read_table("log.csv", "items.csv")


@pytest.mark.parametrize("policy", ["bid_prices", "forecast"])
def test_new_items_are_taken_only_where_allowed_and_with_a_notice(days, policy, capsys):
    run("train", *QUICK, *TABLE, "expert=prices", f"policy={policy}", "hydra.run.dir=r")
    write(np.random.default_rng(1).random((2, 15, 2)), [[1, 2], [0, 2]], ["x", "new"])
    assert "new_items" in refusal("evaluate", "model=r")
    assert evaluated("model=r", "dataset.new_items=true")["lomar"]["avg"] > 1
    run("match", "r", "log.csv", "--items", "items.csv", "--new-items")
    said = capsys.readouterr()
    assert ",new," in said.out
    assert said.err.count("never saw 'new'") == 2

    matcher = Matcher.load("r")
    for wrong, cause in (({"new": 1}, "new_items=True"), ({"x": -1}, "capacity=-1"), ([1], "4 items")):
        with pytest.raises(ValueError, match=cause):
            matcher.reset(wrong)
    lines = [{"reset": True, "capacity": {"new": 1, "x": 0}}, {"x": 1.0, "new": 0.01}, {"x": 1.0, "new": 1.0}]
    for line in lines:  # a new process for each
        serve(
            Matcher.load("r", new_items=True),
            io.BytesIO(json.dumps(line).encode()),
            out := io.StringIO(),
            Path("state"),
        )
    assert (json.loads(out.getvalue())["name"], json.loads(out.getvalue())["reward"]) == ("new", 1)
