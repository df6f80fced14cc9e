import copy
import json
import math
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from exact import ExactGuard
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st
from support import MODES

from lomar import Guard
from lomar.modes.ledgers import LEDGERS


@st.composite
def episodes(draw, disposal):
    """Weights are multiples of 1/4 and rho of 1/8, so that floats are exact and ties are common."""
    n_items = draw(st.integers(1, 3))
    setting = {
        "capacity": draw(st.lists(st.sampled_from([1, 2, 3, 1, 0]), min_size=n_items, max_size=n_items)),
        "w_max": draw(st.lists(st.sampled_from([2, 4, math.inf]), min_size=n_items, max_size=n_items)),
        "rho": draw(st.sampled_from([1, 0.875, 0.5, 0.25, 0])),
        "slack": draw(st.sampled_from([0, 0, 0.5])),
        "disposal": disposal,
    }
    weights = st.tuples(*(st.integers(0, 4 * min(bound, 16)).map(lambda n: n / 4) for bound in setting["w_max"]))
    move = st.sampled_from([*range(n_items), None])
    return setting, draw(st.lists(st.tuples(weights, move, move), min_size=4, max_size=12))


def played(setting, steps, engine="tensor"):
    guard, exact = Guard(**setting, engine=engine), ExactGuard(**setting)
    for weights, advice, expert in steps:
        expert = expert if exact.possible(exact.theirs, weights, expert) else None
        yield guard, exact, guard.step(weights, advice, expert), exact.step(weights, advice, expert)


def promise_holds(episode):
    rho, slack = episode[0]["rho"], episode[0]["slack"]
    return all(guard.reward >= rho * guard.expert_reward - slack for guard, *_ in played(*episode))


@pytest.mark.parametrize("engine", ["compiled", "tensor"])
@pytest.mark.parametrize("disposal", MODES)
@settings(max_examples=150)
@given(data=st.data())
def test_agrees_with_exact_arithmetic_and_keeps_the_promise(disposal, engine, data):
    setting, steps = data.draw(episodes(disposal))
    for guard, exact, decision, expected in played(setting, steps, engine):
        assert (decision.item, decision.margin) == expected
        assert (guard.reward, guard.expert_reward) == (exact.total(exact.ours), exact.total(exact.theirs))
        assert decision.margin >= 0
        assert guard.reward >= setting["rho"] * guard.expert_reward - setting["slack"]


@pytest.mark.parametrize("disposal", MODES)
def test_the_promise_fails_without_the_hedge(disposal, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(
            LEDGERS[disposal],
            "hedge",
            lambda ours, expert, weights: (0 * ours.reward, 0 * weights),
        )
        search = settings(max_examples=2000, phases=[Phase.generate])
        episode = find(episodes(disposal), lambda episode: not promise_holds(episode), settings=search)
    assert promise_holds(episode)


def test_recorded_cases():
    if not (path := os.environ.get("LOMAR_SWITCHING_CASES")):
        pytest.skip("set LOMAR_SWITCHING_CASES to a file of recorded episodes")
    cases = [json.loads(line) for line in Path(path).read_text().splitlines()]
    assert cases
    for case in cases:
        w_max = [math.inf if bound is None else bound for bound in case["w_max"]]
        guard = Guard(case["capacity"], w_max, case["rho"], case["slack"], case["disposal"])
        for step in case["steps"]:
            assert guard.step(step["weights"], step["advice"], step["expert"]).item == step["item"]
        assert (guard.reward, guard.expert_reward) == (case["reward"], case["expert_reward"])


def test_says_who_decided():
    guard = Guard([1, 1], [4, 4], rho=0.5)
    expected = {"item": 0, "source": "policy", "gain": 3, "margin": 1, "name": "0", "reason": "advised"}
    assert vars(guard.step([3, 0], 0, None)) == expected
    assert guard.step([4, 1], 0, 0).source == "skip"  # advice and expert both name an item that is full for us
    assert guard.step([0, 4], None, 1).source == "expert"


@pytest.mark.parametrize(
    ("weights", "advice", "expert"),
    [
        *((weights, 1, 1) for weights in ([1], [1, math.nan], [-1, 1], [5, 1], [1, math.inf], [1, "2"], [1, None], 3)),
        ([1, 1], 1, 0),  # full on the expert's ledger
        ([1, 0], None, 1),  # no edge
        *(([1, 1], *moves) for bad in (2, -1, 0.5, True) for moves in ((bad, None), (None, bad))),
    ],
)
def test_a_bad_arrival_raises_and_changes_nothing(weights, advice, expert):
    guard = Guard([1, 1], [4, math.inf], rho=0.5)
    guard.step([2, 0], 0, 0)
    with pytest.raises(ValueError, match=r"(?i)weight|move"):
        guard.step(weights, advice, expert)
    assert (guard.reward, guard.expert_reward, guard.arrivals) == (2, 2, 1)
    assert guard.step([0, 1], 1, 1).item == 1


@pytest.mark.parametrize(
    "bad", [{"rho": 1.5}, {"slack": -1}, {"capacity": []}, {"capacity": [1.5]}, {"w_max": [1, 2]}, {"disposal": "x"}]
)
def test_bad_settings_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Guard(**{"capacity": [1]} | bad)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda guard: pickle.loads(pickle.dumps(guard))])
def test_a_deep_or_pickled_copy_goes_on_apart_from_its_original(copied):
    guard = Guard(capacity=[2], w_max=[5.0], rho=0.5)
    guard.step([3.0], advice=0, expert=0)
    other = copied(guard)
    assert other.step([4.0], advice=0, expert=0).item == 0
    assert guard.step([1.0], advice=0, expert=0).item == 0
    assert (guard.reward, other.reward) == (4.0, 7.0)


def test_an_unlimited_item_costs_only_what_it_holds():
    guard = Guard([10**12], disposal="free")
    assert [guard.step([weight], 0, 0).gain for weight in (3, 1, 2)] == [3, 1, 2]


def test_serving_imports_no_training_stack():
    code = "import sys; from lomar import Guard, Matcher, read_table; print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "numba" in modules
    assert not modules & {"torch", "pytorch_lightning", "hydra", "omegaconf", "wandb"}
