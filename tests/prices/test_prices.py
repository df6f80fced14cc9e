import math

import numpy as np
import pytest
import torch
from helpers.experts import one
from support import instances_of, random_instances, score_expert

from lomar.data.traffic import Ads, Dispatch
from lomar.engines import COMPILED
from lomar.experts import BASELINES, DualDescent, Prices
from lomar.matching import Edges, Problem, Promise, SparseInstances
from lomar.modes import optimum
from lomar.prices.tuning import dual_prices
from lomar.prices.values import fit_values


@pytest.mark.parametrize("dataset", [lambda: Ads(12, 600, 4, days=12), lambda: Dispatch(150, 450, 6, days=12)])
def test_the_duals_have_converged(dataset):
    """Any prices bound the programme from above; at its duals the bound is the optimum."""
    sample = dataset().sample(0)
    edges, capacity = sample.edges, sample.problem.capacity.numpy()
    prices = dual_prices(edges, capacity)
    surplus = np.maximum.reduceat((edges.weight - prices[edges.item]).clip(0), edges.first_edge[:-1])
    bound = surplus.sum() + len(sample) * capacity @ prices
    pooled = edges._replace(first_arrival=edges.first_arrival[[0, -1]])
    best = optimum(SparseInstances(Problem.of(len(capacity), capacity * len(sample)), pooled, torch.arange(1))).item()
    assert best <= bound <= 1.001 * best


def test_the_value_table_solves_the_secretary_problem():
    """One item, and a uniform weight in each of 20 arrivals."""
    edges = Edges.from_dense(np.random.default_rng(0).random((20_000, 20, 1)))
    table = fit_values(edges, np.array([2.0]), 20, np.zeros(1))
    # Edges come at random, one for each arrival on average: so the first place's price follows p' = (1 - p)^2 / 2.
    assert table.cells[:, 1] == pytest.approx([left / (2 + left) for left in range(20, -1, -1)], abs=0.01)
    assert table.cells[:, 0] == pytest.approx(np.arange(20, -1, -1), abs=1e-3)
    assert (table.cells[:-1, 2] < table.cells[:-1, 1]).all()


def test_fixed_prices_and_descending_ones():
    fixed, descending = Prices(), DualDescent()
    fixed.prices = descending.prices = torch.tensor([2.0], dtype=torch.float64)
    descending.etas = torch.tensor([2.0], dtype=torch.float64)
    weights = [[2.5], [1.9], [0.9], [1.1], [0.4], [0.1], [0.1], [0.0]]
    assert one(fixed, weights, capacity=4) == [0] + [None] * 7
    # The step is 2 / sqrt(4): a price falls by 1/2 for each arrival, and rises by 1 for each place that is used.
    assert one(descending, weights, capacity=4) == [
        0,
        None,
        None,
        0,
        None,
        None,
        None,
        None,
    ]  # 1.5, 2, 1.5, 1, 1.5, ...


@pytest.mark.parametrize("disposal", ["none", "free"])
def test_each_baseline_is_at_least_as_strong_as_the_last(disposal):
    dataset, rewards = Ads(8, 1500, 3, days=20), []
    for name in ("greedy", "prices", "dual_descent"):
        (expert := BASELINES[name]()).fit(lambda: dataset.sample(0), disposal)
        rewards.append(score_expert(expert, Promise(0, 0, disposal), dataset.sample(0), engine=COMPILED).mean())
    assert rewards[0] < rewards[1] <= rewards[2]
    assert rewards[2] > 0.93 * optimum(dataset.sample(0)).mean()


def test_items_without_names_share_one_price():
    expert = Prices()
    expert.fit(lambda: random_instances(0, (50, 30, 4)), "none")
    assert not expert.uses_item_statistics
    assert score_expert(expert, Promise(0), instances_of(np.ones((1, 9, 7)), w_max=math.inf), engine=COMPILED) == 7
