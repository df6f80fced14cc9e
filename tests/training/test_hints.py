"""Predictions: from a generator or a log's column, through the default policy, to serving."""

from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
import torch
from helpers.engines import assert_engines_agree, erratic, timed
from helpers.serving import ask
from support import QUICK, TINY, evaluated, instances_of, metrics, refusal, run, turns_of

import lomar.env
from lomar.advisers.bid_prices.statistics import Hinting
from lomar.data.synthetic import ErdosRenyi
from lomar.engines import COMPILED
from lomar.engines.compiled.engine import features_met
from lomar.engines.tensor.rollout import rollout
from lomar.experts import Greedy
from lomar.matching import Promise, SparseInstances
from lomar.modes import optimum
from lomar.policies import BidPricePolicy
from lomar.serving.export import export

PERFECT = ("dataset.hint_noise=0", "rho=0")


def generated(noise):
    return ErdosRenyi(0.5, n_items=4, n_arrivals=20, capacity=[1, 3, 0, 2], hint_noise=noise)


def test_perfect_hints_are_the_optimum_and_noise_changes_nothing_else():
    plain, perfect, half, random = (
        generated(noise).train(np.random.default_rng(0), 200) for noise in (None, 0, 0.5, 1)
    )
    assert not plain.fields
    assert torch.equal(plain.weights, half.weights)
    assert torch.equal(plain.ids, half.ids)
    perfect, half, random = (own.fields["hint"].numpy() for own in (perfect, half, random))
    weights = plain.weights.numpy()
    assert (weights * perfect).sum((1, 2)) == pytest.approx(optimum(plain))
    assert (perfect.sum(1) <= [1, 3, 0, 2]).all()

    possible = (weights > 0) & [True, True, False, True]
    assert (random <= possible).all()
    assert random.sum(2).max() == 1
    assert (random.sum(2) == 0).mean() == pytest.approx((1 / (1 + possible.sum(2))).mean(), abs=0.02)
    differ = (perfect != random).any(2)
    assert (half == random).all(2)[differ].mean() == pytest.approx(0.5, abs=0.03)
    assert torch.equal(generated(0.5).test(range(5)).fields["hint"][3], generated(0.5).test([3]).fields["hint"][0])


@pytest.mark.parametrize(
    ("hints", "expected"), [([0] * 999 + [1], (0.5, 0.5)), ([-1e308, 1e308, 1e308], (0, 1e308)), ([0, 0], (0, 1))]
)
def test_any_finite_hints_are_scaled(hints, expected):
    assert Hinting.of(np.array(hints, float))[:2] == pytest.approx(expected)


def coming_and_going():
    rng = np.random.default_rng(0)
    present = abs(np.arange(60)[:, None] - np.linspace(10, 50, 5)) < 10
    return instances_of(rng.random((6, 60, 5)) * present, capacity=4, w_max=1)


@pytest.mark.parametrize("make", [timed, coming_and_going])
def test_both_engines_read_hints_alike(make):
    instances, promise = make(), Promise(0.8)
    scores = np.random.default_rng(1).normal(50, 9, instances.weights.shape)
    instances = replace(instances, fields={"hint": torch.from_numpy(scores) * (instances.weights > 0)})
    policy = erratic(BidPricePolicy, instances)
    policy.hinting[2] = 0.3
    assert bool(len(policy.stay)) == (make is coming_and_going)
    assert_engines_agree(policy, Greedy(), promise, instances)

    policy.network[-1].bias.data += 100  # it then always skips, also while `features_met` explores
    rows = torch.cat([turn.advice.rows for turn in rollout(policy.exact(), Greedy(), Promise(0.0), instances[:1])])
    assert features_met(instances[:1], policy) == pytest.approx(rows.numpy(), abs=1e-5)


def test_hints_are_read_where_places_come_back():
    instances = timed()
    edges = instances.edges._replace(progress=np.full(240, np.nan), time=np.tile(np.arange(30.0), 8))
    edges = edges._replace(duration=np.ones(len(edges.item)), hint=1.0 * (edges.item == 2))
    days = SparseInstances(replace(instances.problem.numpy(), d_min=np.ones(4)), edges, instances.ids)
    policy = BidPricePolicy()
    policy.fit(days)
    policy.hinting[2] = 50
    turns, _ = turns_of(policy, Greedy(), Promise(0.0), days, COMPILED)
    assert turns["move"].tolist() == np.where(instances.weights[:, :, 2] > 0, 2, -1).ravel().tolist()


def test_a_model_follows_perfect_hints_and_the_guard_bounds_random_ones(trained):
    model = f"model={trained(*PERFECT)}"
    test = metrics(trained(*PERFECT))["test"]
    assert test["lomar"]["avg"] > 0.98 * test["opt"]["avg"]
    misled = evaluated(model, "dataset.hint_noise=1", "rho=0.8")
    assert misled["policy"]["worst_vs_expert"] < 0.8 <= misled["lomar"]["worst_vs_expert"]
    assert "dataset.hint_noise" in refusal("evaluate", model, "dataset.hint_noise=null")
    assert "from 0 to 1" in refusal("train", *TINY, "dataset.hint_noise=2")
    assert "only a bound" in refusal("train", *TINY, *PERFECT, "disposal=budget")


def test_a_logs_column_is_served_as_it_was_tested():
    days = ErdosRenyi(0.6, n_items=3, n_arrivals=8, hint_noise=0).test(range(20)).sparse().edges
    columns = {"episode": days.arrival // 8, "arrival": days.arrival % 8, "item": np.array(list("abc"))[days.item]}
    log = pd.DataFrame(columns | {"weight": days.weight, "score": 70 - 40 * days.hint})  # the lower, the better
    log.to_parquet("log.parquet")
    table = ("dataset=table", "dataset.path=log.parquet", "dataset.columns.hint=score", "dataset.n_arrivals=8")
    run("train", *QUICK, *table, "rho=0", "hydra.run.dir=run")
    test = metrics("run")["test"]
    assert test["lomar"]["avg"] == pytest.approx(test["opt"]["avg"])

    lines = []
    for _, day in log[log.episode >= 17].groupby("episode"):
        arrivals = (own.set_index("item") for _, own in day.groupby("arrival"))
        lines += [*({"weights": dict(own.weight), "hint": dict(own.score)} for own in arrivals), {"reset": True}]
    answers = ask(lomar.Matcher.load("run"), *lines)
    assert sum(own.get("gain", 0) for own in answers) / 3 == pytest.approx(test["lomar"]["avg"])
    export(Path("state"), Path("out"))
    assert sorted(lomar.read_table("out/log.parquet").edges.hint) == sorted(log.score[log.episode >= 17])
    with pytest.raises(ValueError, match="trained with hints"):
        lomar.Matcher.load("run").step({"a": 1.0})
    assert "null for a log" in refusal("evaluate", "model=run", "dataset.hint_noise=1")


def test_the_environment_shows_hints():
    env = gymnasium.make("lomar/Matching-v0", split="test", rho=0, hint_noise=0, n_arrivals=12)
    observation, _ = env.reset(seed=0)
    for _ in range(12):
        observation, *_, info = env.step(np.append(0.5, observation["hints"]).argmax())
    assert info["reward"] == pytest.approx(optimum(env.unwrapped.dataset.test([0]))[0])
