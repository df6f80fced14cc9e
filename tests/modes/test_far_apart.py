"""The optimum where weights and budgets lie far apart, and where the solver fails."""

import numpy as np
import pytest
from scipy.optimize import linprog
from support import instances_of

from lomar.errors import LomarError
from lomar.matching import Edges
from lomar.modes import optimum
from lomar.modes.schedule import Schedule, schedule_bound
from lomar.modes.solvers import best_matching


@pytest.mark.parametrize("large", [1e3, 1e9, 1e18])
def test_a_huge_weight_does_not_lift_another_items_budget(large):
    instances = instances_of([[[large, 0]] + [[0, 1]] * 1497], capacity=[1, 500], budgets=True)
    assert optimum(instances) == pytest.approx([501])


def test_items_that_share_no_arrival_each_earn_their_budget_or_all_that_comes():
    rng = np.random.default_rng(0)
    for _ in range(20):
        weights = np.eye(5)[rng.integers(5, size=40)] * 10 ** rng.uniform(-9, 9, (40, 1))
        budgets = 10 ** rng.uniform(-9, 9, 5) * [0, 1, 1, 1, 1]
        found = optimum(instances_of([weights.tolist()], capacity=budgets.tolist(), budgets=True))
        assert found == pytest.approx([np.minimum(weights.sum(0), budgets).sum()], rel=1e-6, abs=0)


def test_an_absent_items_huge_weight_hides_no_other(monkeypatch):
    monkeypatch.setattr("lomar.modes.solvers.LARGEST_ASSIGNMENT", 0)
    weights = np.array([[1e18, 1, 2], [1e18, 1, 3]])
    assert weights[best_matching(weights, np.array([0, 1, 1]))].tolist() == [1, 3]


def with_budgets():
    return optimum(instances_of([[[2, 1], [2, 0]]], capacity=[2.5, 1.5], budgets=True))


def with_durations():
    ones = np.ones(2)
    episode = Edges(np.array([0, 2]), np.arange(3), np.zeros(2, np.int32), ones, ones, np.arange(2.0), 5 * ones)
    return schedule_bound(Schedule.of(episode, np.ones(1)))


@pytest.mark.parametrize("solve", [with_budgets, with_durations])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda found: {"success": False, "message": "Numerical trouble", "x": None}, "Numerical trouble"),
        (lambda found: {"x": found.x * 1.01}, "check"),
        (lambda found: {"x": found.x * 0.99}, "check"),
    ],
)
def test_a_failed_or_wrong_answer_is_never_passed_on(monkeypatch, solve, fault, cause):
    def faulty(*arguments):
        (found := linprog(*arguments)).update(fault(found))
        return found

    monkeypatch.setattr("lomar.modes.programme.linprog", faulty)
    with pytest.raises(LomarError, match=cause):
        solve()
