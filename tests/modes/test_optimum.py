import itertools
import sys

import numpy as np
import pytest
from helpers.solvers import gurobi
from support import instances_of, random_instances

from lomar.errors import LomarError
from lomar.modes import optimum

CAPACITY = [1, 2, 1]


def brute_force(weights):
    return max(
        sum(weights[t][item] for t, item in enumerate(moves) if item is not None)
        for moves in itertools.product([None, 0, 1, 2], repeat=len(weights))
        if all(moves.count(item) <= most for item, most in enumerate(CAPACITY))
    )


@pytest.mark.parametrize("solver", ["assignment", "linear programme", "ortools", "gurobi"])
def test_solvers_agree_with_brute_force(solver, monkeypatch):
    instances = random_instances(0, (12, 5, 3), capacity=CAPACITY)
    instances.weights[0] = 0
    if solver == "linear programme":
        monkeypatch.setattr("lomar.modes.solvers.LARGEST_ASSIGNMENT", 0)
    found = (
        gurobi(instances) if solver == "gurobi" else optimum(instances, "ortools" if solver == "ortools" else "scipy")
    )
    assert found == pytest.approx([brute_force(weights) for weights in instances.weights.tolist()], abs=1e-12)


@pytest.mark.parametrize(
    "spoil", [lambda w: w, lambda w: w.round(decimals=2), lambda w: w * 1e-9, lambda w: w**12 * 1e12]
)
def test_the_flow_is_exact_at_any_scale(spoil):
    instances = random_instances(1, (3, 400, 30), capacity=4, w_max=None)
    instances.weights[:] = spoil(instances.weights)
    assert optimum(instances.sparse(), "ortools") == pytest.approx(optimum(instances, "scipy"), rel=1e-11)


def test_a_size_beyond_the_licence_points_to_scipy():
    with pytest.raises(LomarError, match=r"too small.*solver=scipy"):
        gurobi(instances_of(np.ones((1, 60, 60))))


def test_a_missing_licence_or_package_points_to_scipy(monkeypatch, tmp_path):
    (tmp_path / "gurobi.lic").write_text("TYPE=NODE\n")
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "gurobi.lic"))
    with pytest.raises(LomarError, match=r"licence is missing.*solver=scipy"):
        optimum(random_instances(0), "gurobi")
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(LomarError, match=r"needs gurobipy.*solver=scipy"):
        optimum(random_instances(0), "gurobi")
