"""Choices that are made on held-out days: the start, the best rule, and whether to play a rule after all."""

import numpy as np
import pandas as pd
import pytest
from support import TINY, evaluated, metrics, run

import lomar
from lomar.data.traffic import Ads
from lomar.evaluation.held_out import HeldOut
from lomar.model import Model
from lomar.training.judging import Judgement
from lomar.training.module import Lomar

SMALL = {"max_steps": 2, "report": False, "verbose": False, "w_max": 9.0}


def log_of(days, weights, name=lambda day, item: f"u{item}"):
    rng = np.random.default_rng(0)
    rows = [
        (day, arrival, name(day, item), weight)
        for day in range(days)
        for arrival in range(30)
        for item, weight in enumerate(weights(rng, day))
    ]
    return pd.DataFrame(rows, columns=["episode", "arrival", "item", "weight"])


def test_few_days_are_all_held_out_in_turn_and_many_are_not():
    few, many = (Ads(4, 50, 2, days=days) for days in (10, 40))
    folds = HeldOut(few, few.sample(0), "none").folds
    assert sorted(np.concatenate([fold.held_out.edges.weight for fold in folds])) == sorted(
        few.table.edges.episodes(range(8)).weight
    )
    assert all(len(fold.fitted_on) + len(fold.held_out) == 8 for fold in folds)
    (fold,) = HeldOut(many, many.sample(0), "none").folds
    assert (fold.held_out.edges.weight == many.validation(range(6)).edges.weight).all()


@pytest.mark.parametrize("engine", ["compiled", "tensor"])
def test_where_nothing_beats_greedy_the_model_plays_it_and_says_so(engine):
    log = log_of(10, lambda rng, _: rng.uniform(1, 9, 3))
    trained = lomar.train(log, out="r", capacity=100, rho=0, expert="skip_greedy", engine=engine, **SMALL)
    assert trained.metrics["plays"] == "greedy"
    assert "the model plays that rule" in repr(trained)
    assert trained.metrics["test"]["lomar"]["avg"] == pytest.approx(trained.metrics["test"]["opt"]["avg"])
    matcher = trained.matcher()
    assert [matcher.step(weights).item for weights in ([0.01, 0, 0], [1, 2, 1.5])] == [0, 1]
    assert Model.load(lomar.refit(trained, log, out="again", verbose=False).model).plays == "greedy"


def test_new_items_every_day_need_no_setting():
    log = log_of(10, lambda rng, _: rng.uniform(1, 9, 3), lambda day, item: f"d{day}u{item}")
    model = Model.load(lomar.train(log, out="r", capacity=2, rho=0, **SMALL).model)
    assert not any(part.uses_item_statistics for part in (model.policy, *model.baselines.values()))
    assert metrics("r")["test"]["lomar"]["avg"] > 1.15 * metrics("r")["test"]["baselines"]["greedy"]["avg"]


@pytest.mark.parametrize(("last", "kept"), [(110.1, 2), (109.9, 1)])
def test_of_the_models_that_beat_the_start_the_best_is_kept(monkeypatch, last, kept):
    judgement = Lomar.judgement

    def scripted(module):
        found, reward = judgement(module), (100.0, 110.0, last)[module.global_step]
        return Judgement(found.figures | {"avg": reward}, np.full_like(found.rewards, reward))

    monkeypatch.setattr(Lomar, "judgement", scripted)
    log, settings = log_of(14, lambda rng, _: rng.uniform(1, 9, 3)), {"trainer.validate_every": 1}
    trained = lomar.train(log, out="r", capacity=2, rho=0, **SMALL, **settings, **{"objective.hindsight": True})
    assert trained.metrics["val"]["best_step"] == kept


def test_the_best_expert_is_chosen_on_days_that_it_was_not_fitted_to():
    """From the validation days on, weights are a tenth: fixed prices would then match nothing."""
    log = log_of(40, lambda rng, day: rng.uniform(1, 9, 3) / (10 if day >= 28 else 1))
    found = lomar.train(log, out="r", capacity=2, expert="best", rho=0.9, **SMALL).metrics
    assert found["best_rule"] == "resolve"
    assert found["test"]["expert"] == found["test"]["baselines"]["resolve"]
    assert found["test"]["baselines"]["prices"]["avg"] == 0
    assert evaluated("model=r")["expert"] == found["test"]["expert"]


def test_the_summary_says_what_the_best_rules_guard_would_earn_and_promise(capsys):
    run("train", *TINY, "dataset.n_arrivals=40", "dataset.test_size=100", "hydra.run.dir=r")
    found = metrics("r")
    suggested, test = found["suggested"], found["test"]
    assert suggested["expert_avg"] == pytest.approx(test["baselines"][suggested["expert"]]["avg"])
    assert suggested["worst_vs_expert"] >= 0.9
    assert suggested["avg"] > 1.1 * test["lomar"]["avg"]
    assert f"its floor is {0.9 * suggested['expert_avg']:.4g} an episode" in capsys.readouterr().out


def test_more_freedom_earns_no_less():
    sizes = ("dataset.val_size=200", "dataset.test_size=300", "trainer.max_steps=60", "batch_size=128")
    run("train", "report=false", "logger=csv", *sizes, "hydra.run.dir=r")
    assert metrics("r")["val"]["best_step"]
    earned = [
        evaluated("model=r", f"carry={carry}", f"credit={carry}")["lomar"]["avg"] for carry in (0, 0.7, 1.5, 3, 9)
    ]
    assert earned == sorted(earned)
    assert earned[-1] == evaluated("model=r", "slack=9")["lomar"]["avg"] == metrics("r")["start"]["unguarded"]


def test_without_allow_rule_the_policy_plays_even_where_a_rule_earns_as_much():
    log = log_of(10, lambda rng, _: rng.uniform(1, 9, 3))
    trained = lomar.train(log, out="r", capacity=100, rho=0, expert="skip_greedy", allow_rule=False, **SMALL)
    assert Model.load(trained.model).plays is None
