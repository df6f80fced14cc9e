"""Items that come during the day and leave again, and a network that is worth more than its start."""

import numpy as np
import pandas as pd
import pytest
import torch
from support import evaluated, instances_of, metrics, turns_of

import lomar
from lomar.advisers.bid_prices.features import FEATURES
from lomar.data.base import Dataset
from lomar.engines import COMPILED, TENSOR
from lomar.experts import Greedy
from lomar.matching import Promise
from lomar.model import Model
from lomar.policies import BidPricePolicy
from lomar.policies.bid_prices.stays import usual_stay

ARRIVALS = 240


def shifts(rng, lengths):
    """One day's weights. Each item is there for its share of the day, and beside half of the arrivals."""
    moment, comes = np.arange(ARRIVALS)[:, None] / ARRIVALS, rng.uniform(0, 1 - lengths)
    there = (comes <= moment) & (moment <= comes + lengths) & (rng.random((ARRIVALS, len(lengths))) < 0.5)
    return there * rng.uniform(1, 8, (ARRIVALS, 1)) * rng.uniform(0.9, 1.1, there.shape)


@pytest.mark.parametrize(("fixed", "per_place"), [(0.3, 0.0), (0.1, 0.05)])
def test_the_usual_stay_is_found(fixed, per_place):
    rng, capacity = np.random.default_rng(0), np.arange(30) % 6 + 1
    days = instances_of([shifts(rng, fixed + per_place * capacity) for _ in range(5)], capacity=capacity)
    stay = usual_stay(days)
    assert stay.fixed == pytest.approx(fixed, abs=0.02)
    assert stay.per_place == pytest.approx(per_place, abs=0.002)


@pytest.mark.parametrize("density", [0.005, 0.03, 1.0])
def test_items_that_are_there_all_day_have_no_stay_however_few_their_edges(density):
    assert usual_stay(instances_of(np.random.default_rng(0).random((20, ARRIVALS, 30)) < density)) is None


def test_items_that_only_leave_have_no_stay():
    assert usual_stay(instances_of([np.triu(np.ones((50, 50)))] * 3)) is None


def test_a_subclass_with_features_of_its_own_keeps_its_inputs():
    class Own(BidPricePolicy):
        def features(self, seen, context):
            return super().features(seen, context)

    days = instances_of([shifts(np.random.default_rng(day), np.full(30, 0.25)) for day in range(3)])
    for policy, inputs in ((Own(), len(FEATURES)), (BidPricePolicy(), len(FEATURES) + 1)):
        policy.fit(days)
        assert policy.network[0].in_features == inputs


@pytest.fixture(scope="module")
def couriers(tmp_path_factory):
    rng, days, folder = np.random.default_rng(0), [], tmp_path_factory.mktemp("couriers")
    for day in range(40):
        arrival, item = (weights := shifts(rng, np.full(30, 0.25))).nonzero()
        columns = {"arrival": arrival, "time": arrival / 10, "item": [f"d{day}u{own}" for own in item]}
        days.append(pd.DataFrame({"episode": day, **columns, "weight": weights[arrival, item]}))
    pd.concat(days).to_csv(folder / "log.csv", index=False)
    settings = {"capacity": 3, "w_max": 9.0, "max_steps": 40, "batch_size": 8, "report": False, "logger": "csv"}
    return lomar.train(folder / "log.csv", out=folder / "r", rho=0.5, verbose=False, **settings)


def test_both_engines_and_the_matcher_play_by_an_items_time_there(couriers, tmp_path):
    model = Model.load(couriers.model)
    day, promise = model.settings.trial.dataset.build(Dataset).test([0]), Promise(0.5)
    assert model.policy.n_features == len(FEATURES) + 1
    ours, theirs = (turns_of(model.policy, Greedy(), promise, day, engine)[0]["move"] for engine in (COMPILED, TENSOR))
    assert (ours == theirs).all()

    matcher, moves = couriers.matcher(), []
    times = model.problem.clock.time_at(day.edges.progress)
    for t, (weights, time) in enumerate(zip(day.weights[0].numpy(), times, strict=True)):
        if t == 100:
            matcher.save_state(tmp_path / "state.json")
            (matcher := couriers.matcher()).load_state(tmp_path / "state.json")
        moves.append(matcher.step(weights, time=float(time)).item)
    assert moves == [None if move < 0 else move for move in ours]

    with torch.no_grad():
        model.policy.network[0].weight[:, -1] = 0
    assert (turns_of(model.policy, Greedy(), promise, day, COMPILED)[0]["move"] != ours).any()


def test_a_refit_keeps_the_stay_that_the_network_was_trained_with(couriers):
    log = pd.read_csv(couriers.folder.parent / "log.csv")
    again = lomar.refit(couriers, log[log.arrival < 100], out="again", verbose=False)
    assert Model.load(again.model).policy.stay.tolist() == Model.load(couriers.model).policy.stay.tolist() != []


def test_a_network_that_beats_its_start_does_not_fade_with_more_freedom(couriers):
    found = metrics(couriers.folder)
    assert found["test"]["lomar"]["avg"] > 1.02 * found["start"]["unguarded"]
    for looser in ("rho=0", "slack=1000", "credit=1000"):
        assert evaluated(f"model={couriers.folder}", looser)["lomar"]["avg"] > 0.997 * found["test"]["lomar"]["avg"]
