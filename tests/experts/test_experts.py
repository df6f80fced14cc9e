import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from exact import ExactGuard
from helpers.experts import configured, moves, one
from scipy.optimize import linear_sum_assignment
from support import EXPERTS, MODES, instances_of, random_instances, score, score_expert

from lomar import experts
from lomar.data.synthetic import Triangular
from lomar.matching import Problem, Promise
from lomar.modes import optimum
from lomar.policies import ForecastPolicy


@pytest.mark.parametrize("capacity", [[1, 1, 1, 1], [1, 3, 2, 1]])
@pytest.mark.parametrize("disposal", MODES)
@pytest.mark.parametrize("name", EXPERTS)
def test_contract(name, disposal, capacity):
    instances = random_instances(1, capacity=capacity)
    instances.weights[:3] = (instances.weights[:3] * 4).round() / 4  # ties
    expert = configured(name, instances, disposal)
    together = moves(expert, instances, disposal)
    assert any(move is not None for row in together for move in row)

    for episode, (weights, row) in enumerate(zip(instances.weights.tolist(), together, strict=True)):
        exact = ExactGuard(capacity, [1] * 4, 0, 0, disposal)
        for arrival, move in zip(weights, row, strict=True):
            assert exact.possible(exact.theirs, arrival, move)
            exact.theirs = exact.after(exact.theirs, arrival, move)
        assert moves(expert, instances[episode : episode + 1], disposal) == [row]

    future = torch.cat([instances.weights[:, :8], random_instances(2).weights[:, 8:]], 1)
    changed = moves(expert, replace(instances, weights=future), disposal)
    assert [row[:8] for row in changed] == [row[:8] for row in together]

    torch.manual_seed(0)
    policy = ForecastPolicy()
    policy.fit(instances)
    scores = score(policy, expert, Promise(0.9, 0, disposal), instances)
    assert not scores.violated.any()
    assert (scores.reward >= 0.9 * scores.expert_reward - 1e-12).all()


def test_greedy_and_heaviest_differ_only_with_free_disposal():
    weights = [[5, 5], [6, 2], [4, 3]]
    assert one(experts.Greedy(), weights) == one(experts.Heaviest(), weights) == [0, 1, None]
    assert one(experts.Greedy(), weights, "free") == [0, 1, 1]  # gains 5; 2 against 1; 1 against 0
    assert one(experts.Heaviest(), weights, "free") == [0, 0, 0]


def test_skip_greedy_watches_two_of_six():
    assert one(experts.SkipGreedy(), [[9, 9], [9, 9], [1, 2], [1, 2], [9, 9], [9, 9]]) == [None, None, 1, 0, None, None]


def test_threshold_is_tuned_to_wait_for_the_heavy_edge():
    expert, weights = experts.Threshold(), [[1], [2], [7], [3]]
    expert.fit(lambda: instances_of([weights]), "none")
    assert one(expert, weights) == [None, None, 0, None]
    assert one(experts.Threshold(2), weights) == [None, 0, None, None]


def test_random_threshold_draws_among_three_levels():
    # Weights scale to [1, 10] and ceil(ln 11) = 3, so the thresholds are 0.5, 1.36 and 3.69.
    instances = instances_of([[[0.5], [1.3], [1.4], [3.6], [3.7], [5]]] * 300, w_max=5)
    first = [row.index(0) for row in moves(experts.RandomThreshold(0, w_min=0.5), instances)]
    assert np.bincount(first) / 300 == pytest.approx([1 / 3, 0, 1 / 3, 0, 1 / 3], abs=0.08)


def test_osm_follows_the_optimum_so_far():
    # It watches one of five. Then the optima are 5+3, 5+3 again, 5+4 with item 1 taken, and 9+4.
    assert one(experts.Secretary(), [[5, 1], [6, 3], [1, 1], [0, 4], [9, 0]]) == [None, 1, None, None, 0]


@pytest.mark.parametrize("capacity", [[1, 1, 1, 1], [2, 1, 3, 1]])
def test_osm_loses_nothing_by_forgetting_unmatched_arrivals(capacity):
    instances = random_instances(4, (10, 25, 4), capacity=capacity)
    items = np.repeat(range(4), capacity)
    for weights, found in zip(instances.weights.numpy(), moves(experts.Secretary(), instances), strict=True):
        expected = [None] * 9
        for t in range(9, 25):
            rows, columns = linear_sum_assignment(weights[: t + 1, items], maximize=True)
            item = int(items[columns[-1]])
            takes = rows[-1] == t and weights[t, item] > 0 and expected.count(item) < capacity[item]
            expected.append(item if takes else None)
        assert found == expected


def test_primal_dual_prices():
    # With capacity 2, beta = (heaviest + 1.5 * next) / 2.5: 4 after a 10, and 6.46 after a 4.1 too.
    weights = [[10], [3.9], [4.1], [6.4], [6.5]]
    assert one(experts.PrimalDual(), weights, "free", capacity=2) == [0, None, 0, None, 0]
    assert one(experts.PrimalDual(), weights, "none", capacity=2) == [0, None, 0, None, None]


def test_ranking_discounts_by_its_seeded_draw():
    y = np.random.default_rng([5, 0]).random(2)
    even = (1 - math.exp(y[0] - 1)) / (1 - math.exp(y[1] - 1))
    assert one(experts.Ranking(5), [[1, even * 0.99]]) == [0]
    assert one(experts.Ranking(5), [[1, even * 1.01]]) == [1]
    assert moves(experts.Ranking(5), random_instances(0)) != moves(experts.Ranking(6), random_instances(0))


@pytest.mark.parametrize(
    ("expert", "lack"),
    [
        (experts.SkipGreedy(), "n_arrivals"),
        (experts.Secretary(), "n_arrivals"),
        (experts.RandomThreshold(w_min=1), "w_max"),
        (experts.Threshold(), "training data"),
    ],
)
def test_an_expert_says_what_it_lacks(expert, lack):
    with pytest.raises(ValueError, match=lack):
        one(expert, [[1]], n_arrivals=None)


def test_guarantees_hold_only_under_their_assumptions():
    problem = Problem.of(2, capacity=[2, 5])
    assert experts.Greedy().guarantee(problem, "none") is None
    assert experts.PrimalDual().guarantee(problem, "free").ratio == pytest.approx(5 / 9)


@pytest.mark.parametrize("expert", [experts.Greedy(), experts.PrimalDual()])
def test_deterministic_guarantees_hold_on_hard_instances(expert):
    instances = Triangular(n_items=6, n_arrivals=18, capacity=3).test(range(200))
    ratios = score_expert(expert, Promise(0, 0, "free"), instances) / optimum(instances)
    assert expert.guarantee(instances.problem, "free").ratio <= ratios.min() < 0.8
