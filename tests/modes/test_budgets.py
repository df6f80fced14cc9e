from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers.engines import POLICIES, assert_engines_agree, erratic, timed
from helpers.experts import configured, one
from helpers.solvers import gurobi
from support import QUICK, TINY, evaluated, instances_of, metrics, refusal, run, score_expert

from lomar import Matcher
from lomar.data.public.advertising import AdWords
from lomar.data.tables import write_table
from lomar.engines import COMPILED
from lomar.experts import Greedy, Msvv
from lomar.matching import Problem, Promise
from lomar.modes import optimum


def with_budgets(instances):
    return replace(instances, problem=Problem.of(4, [0.7, 6.5, 0, 3.25], 1, 30, list("abcd"), budgets=True))


@pytest.mark.parametrize(
    ("expert", "policy"),
    [
        ("msvv", "bid prices"),
        ("prices", "any items"),
        ("dual_descent", "bid prices"),
        ("resolve", "bid prices"),
        ("greedy", "paper"),
        ("ranking", "paper"),
    ],
)
def test_the_engines_agree(expert, policy):
    instances, sample = with_budgets(timed()), with_budgets(timed(1))
    expert, policy = configured(expert, sample, "budget"), erratic(POLICIES[policy], sample)
    assert_engines_agree(policy, expert, Promise(0.8, 0, "budget"), instances.with_banks(np.arange(8) / 2))


def test_msvv_spreads_what_greedy_spends_on_one_item():
    weights, settings = [[1, 1]] * 4 + [[1, 0]] * 4, {"capacity": 4, "budgets": True}
    assert one(Greedy(), weights, "budget", **settings) == [0] * 4 + [None] * 4
    assert one(Msvv(), weights, "budget", **settings) == [0, 1, 0, 1, 0, 0, None, None]


def test_opt_is_the_bound_of_the_linear_programme():
    instances = instances_of([[[2, 2], [0, 0]], [[3, 3], [2, 2]], [[2, 0], [2, 0]]], capacity=[2.5, 1.5], budgets=True)
    assert optimum(instances) == pytest.approx([2, 4, 2.5])
    assert gurobi(instances) == pytest.approx([2, 4, 2.5])
    assert score_expert(Greedy(), Promise(0, 0, "budget"), instances).tolist() == [2, 4, 2.5]


def test_a_run_with_budgets_from_a_table():
    write_table("log.csv", np.random.default_rng(0).random((20, 250, 3)).round(2), list("xyz"))
    Path("items.csv").write_text("item,budget,w_max\nx,30.5,0.1\ny,70,\nz,0.25,\n")
    table = ("dataset=table", "dataset.path=log.csv", "dataset.items=items.csv")
    run("train", *QUICK, *table, "disposal=budget", "expert=msvv", "report=true", "hydra.run.dir=r")
    found = metrics("r")["test"]
    assert list(found["baselines"]) == ["greedy", "prices", "dual_descent", "msvv", "resolve"]
    assert (found["opt"]["avg"], found["lomar"]["violations"]) == (pytest.approx(100.75), 0)
    assert "OPT (LP bound)" in Path("r/report.html").read_text()
    assert evaluated("model=r") == found
    matcher = Matcher.load("r", rho=1)
    matcher.reset({"z": 0.75})
    assert [matcher.step({"z": 0.5}).gain for _ in range(3)] == [0.5, 0.25, 0]
    assert "unless it is a budget" in refusal("train", *QUICK, *table)
    assert "disposal=none" in refusal("evaluate", "model=r", "disposal=none")


@pytest.mark.parametrize(
    "setting", ["expert=osm", "expert=primal_dual", "expert=random_threshold", "policy=forecast", "solver=ortools"]
)
def test_what_makes_no_sense_with_budgets_is_refused(setting):
    assert "budget" in refusal("train", *TINY, "disposal=budget", setting)


def test_msvv_needs_budgets():
    assert "disposal=budget" in refusal("train", *TINY, "expert=msvv")


def test_known_answers_on_adwords(real_data):
    instances, promise = AdWords(real_data, 1, budgets=True, test_all=True).test([0]), Promise(0, 0, "budget")
    found = [score_expert(expert, promise, instances, engine=COMPILED).item() for expert in (Greedy(), Msvv())]
    assert found == pytest.approx([16736.8, 17671.4], rel=1e-3)
    assert optimum(instances).item() == pytest.approx(17843.83, abs=0.01)
