"""Each ratio that a report may claim, on instances with ties; and when a report does claim it."""

import numpy as np
import pytest
from support import instances_of, metrics, run, score_expert

from lomar import experts
from lomar.data.tables import write_table
from lomar.matching import Promise
from lomar.modes import optimum


def stars(rng, most, shape=(150, 20, 4)):
    return rng.integers(1, most + 1, shape) * 1.0


def triangular(rng, weights):
    """Items drop out of reach in a hidden order."""
    episodes, arrivals, items = weights.shape
    return weights * (rng.random((episodes, 1, items)).argsort(2) >= np.arange(arrivals)[:, None] * items // arrivals)


@pytest.mark.parametrize("most", [1, 5], ids=["all 1", "1 to 5 stars"])
@pytest.mark.parametrize(
    ("expert", "disposal", "capacity", "make"),
    [
        (experts.Secretary(), "none", 1, stars),
        (experts.Secretary(), "free", 1, lambda rng, most: stars(rng, most, (600, 20, 1))),
        (experts.Greedy(), "free", 2, lambda rng, most: triangular(rng, stars(rng, most, (150, 8, 4)))),
        (experts.PrimalDual(), "free", 3, lambda rng, most: triangular(rng, stars(rng, most, (150, 12, 4)))),
        (experts.Ranking(), "none", 1, lambda rng, most: triangular(rng, stars(rng, most, (300, 1, 8)).repeat(8, 1))),
        (experts.RandomThreshold(w_min=1), "none", 2, lambda rng, most: np.sort(stars(rng, most), 1)),
    ],
)
def test_the_claimed_ratio_holds_with_ties(expert, disposal, capacity, make, most):
    instances = instances_of(make(np.random.default_rng(0), most), capacity=capacity, w_max=5)
    proven = expert.guarantee(instances.problem, disposal)
    assert proven.holds_on is None or proven.holds_on(instances)
    reward, best = score_expert(expert, Promise(0, 0, disposal), instances), optimum(instances)
    found = reward.mean() / best.mean() if "expectation" in proven.assumption else (reward / best).min()
    assert found >= proven.ratio > 0


@pytest.mark.parametrize(
    ("settings", "claimed"),
    [
        (("expert=osm",), True),
        (("expert=osm", "dataset=triangular"), False),
        (("expert=osm", "dataset=table", "dataset.path=log.csv"), False),
        (("expert=osm", "dataset=table", "dataset.path=log.csv", "dataset.orders_of=0"), True),
        (("expert=osm", "dataset=table", "dataset.path=log.csv", "dataset.orders_of=0", "dataset.n_arrivals=9"), False),
        (("expert=ranking",), False),
        (("expert=ranking", "dataset=table", "dataset.path=log.csv"), True),
        (("expert=random_threshold", "expert.w_min=0.5"), False),
        (("expert=random_threshold", "expert.w_min=0.001"), True),
    ],
)
def test_a_ratio_is_claimed_only_where_its_assumptions_are_met(settings, claimed):
    write_table("log.csv", np.ones((3, 8, 2)), ["x", "y"])
    run("evaluate", *settings, "dataset.test_size=5", "report=false", "hydra.run.dir=e")
    assert ("guarantee" in metrics("e")) == claimed
