"""Training earns what its start cannot, on a log where the best play is known."""

import numpy as np
import pyarrow as pa
import pytest

import lomar
from lomar.model import Model

ITEMS = {"item": ["a", "b"], "capacity": [1, 1], "w_max": [1.0, 1.0]}


def two_kinds_of_day(days=400):
    """Four arrivals weigh 0.5. If each suits both items, four of weight 1 follow; otherwise four of weight 0.1."""
    rng, rows = np.random.default_rng(0), []
    for day in range(days):
        rich = day % 2
        for arrival, weight in enumerate([0.5] * 4 + [1.0 if rich else 0.1] * 4):
            rows += [
                {"episode": day, "arrival": arrival, "item": item, "weight": weight * rng.uniform(0.98, 1)}
                for item in ("ab" if rich else "ab"[arrival % 2])
            ]
    return pa.Table.from_pylist(rows)


@pytest.mark.parametrize("hindsight", [False, True], ids=["returns", "hindsight"])
@pytest.mark.parametrize("policy", ["paper", "bid_prices"])
def test_training_reaches_a_floor_that_its_start_does_not(policy, hindsight):
    """The guard lets one item wait. To wait on just the rich days earns 1.25; on all days 1.05, and on none 1."""
    training = {"policy": policy, "hindsight": hindsight, "entropy": 0.1, "max_steps": 80, "threads": 1}
    training["batch_size"] = 32 if hindsight else 256
    run = lomar.train(two_kinds_of_day(), pa.table(ITEMS), "r", rho=0.3, slack=0.2, report=False, **training)
    assert not Model.load("r").plays  # the network earns it, and no classical rule in its place
    assert run.metrics["start"]["test"] < 1.1
    assert run.metrics["test"]["lomar"]["avg"] > 1.2
