import pytest
from support import random_instances

from lomar.machine import flow, threads
from lomar.modes import optimum


@pytest.mark.parametrize("python", [None, "/no/such/python"])
def test_flows_that_are_solved_apart_give_the_same_optima(monkeypatch, python):
    instances, here = random_instances(0, (3, 30, 5), capacity=2), []
    solved = flow._solved
    monkeypatch.setattr(flow, "_solved", lambda *problem: here.append(1) or solved(*problem))
    monkeypatch.setattr(threads, "_limit", 2)
    for module in ("lomar.machine.flow", "lomar.modes.optima"):
        monkeypatch.setattr(f"{module}.APART_FROM", 1)
    if python:
        monkeypatch.setattr("sys.executable", python)
    assert optimum(instances, "ortools") == pytest.approx(optimum(instances, "scipy"))
    assert len(here) == (3 if python else 0)
