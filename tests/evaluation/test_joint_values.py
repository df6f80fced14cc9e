"""The second method that the results page compares with the policy on logs of few items."""

import numpy as np
import pytest
from forecasts import Day
from joint_values import fit_joint_values, returns, successors
from support import instances_of

from lomar.errors import InputError
from lomar.modes import optimum

CAPACITY = np.array([2, 1, 1])


def random_days(seed, count):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(4, 25, count)
    return [Day(rng.lognormal(0, 0.5, (n, 1)) * rng.uniform(0.8, 1, (n, 3)), np.sort(rng.random(n))) for n in lengths]


def test_with_exact_values_a_day_earns_its_optimum():
    after, rng = successors(CAPACITY), np.random.default_rng(0)
    rooms = [np.array(room[::-1]) for room in np.ndindex(*CAPACITY[::-1] + 1)]
    weights = rng.random((6, 3)) * (rng.random((6, 3)) < 0.7)
    rests = [weights * (np.arange(6) >= t)[:, None] for t in range(7)]
    exact = np.column_stack([optimum(instances_of(rests, capacity=room.tolist())) for room in rooms])
    assert returns(weights, exact[1:], after) == pytest.approx(exact)


@pytest.mark.parametrize("told", [False, True])
def test_values_depend_on_later_arrivals_only_if_they_are_told(told):
    model, (day,) = fit_joint_values(random_days(0, 20), CAPACITY, told), random_days(1, 1)
    whole, begun = (model.values(model.outlook(own))[:3] for own in (day, Day(day.weights[:3], day.progress[:3])))
    assert np.allclose(whole, begun) != told


def test_fitted_values_beat_taking_whatever_comes():
    model, days = fit_joint_values(random_days(0, 60), CAPACITY), random_days(1, 60)
    eager = model._replace(table=np.zeros_like(model.table))
    assert sum(map(model.reward, days)) > 1.1 * sum(map(eager.reward, days))


def test_too_many_combinations_are_refused():
    with pytest.raises(InputError, match="100 items have more than 20,000 combinations"):
        successors(np.ones(100, int))
