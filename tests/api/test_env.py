import re
import runpy

import gymnasium
import numpy as np
import pandas as pd
import pytest
from exact import ExactGuard
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers.flights import SEATS, TRIPS, requests, seats_table, trips_table
from support import ROOT

import lomar.env  # noqa: F401
from lomar.data.tables import write_table


def make(**settings):
    return gymnasium.make("lomar/Matching-v0", **settings)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"dataset": "er", "expert": "osm", "disposal": "free", "split": "test"},
        {"dataset": "ads", "n_arrivals": 200, "expert": "dual_descent", "w_max": np.inf},
        {"dataset": pd.read_csv(ROOT / "examples/log.csv"), "items": ROOT / "examples/items.csv"},
    ],
)
def test_it_passes_gymnasiums_checks(settings):
    check_env(make(**settings).unwrapped)


@pytest.mark.parametrize("disposal", ["none", "free"])
@pytest.mark.parametrize("masked", [True, False])
def test_a_random_agent_gets_the_exact_switch_and_keeps_the_promise(disposal, masked):
    weights = np.random.default_rng(0).integers(0, 9, (40, 12, 3)) / 4
    write_table("log.csv", weights, list("xyz"))
    env = make(dataset="log.csv", capacity=2, w_max=2, rho=0.75, disposal=disposal)
    env.action_space.seed(0)
    sources = set()
    for seed in range(15):
        (observation, _), exact, over = env.reset(seed=seed), ExactGuard([2] * 3, [2] * 3, 0.75, 0, disposal), False
        while not over:
            arrival, action = (
                observation["weights"].tolist(),
                env.action_space.sample(observation["action_mask"] if masked else None),
            )
            assert observation["action_mask"].tolist() == [
                exact.possible(exact.ours, arrival, move) for move in (None, 0, 1, 2)
            ]
            possible = (move for move in (None, 0, 1, 2) if exact.possible(exact.theirs, arrival, move))
            greedy = max(possible, key=lambda move: exact.total(exact.after(exact.theirs, arrival, move)))
            before, safe = exact.total(exact.ours), observation["safe"][action]
            exact.step(arrival, action - 1 if action else None, greedy)
            observation, gain, over, _, info = env.step(action)
            assert (gain, info["expert_reward"]) == (exact.total(exact.ours) - before, exact.total(exact.theirs))
            assert (info["source"] == "policy") == safe
            assert info["reward"] >= info["floor"]
            sources.add(info["source"])
    assert {"policy", "expert"} <= sources


def test_the_future_never_shows_in_an_observation():
    weights, seen = np.random.default_rng(0).random((7, 9, 2)), []
    for future in (weights[-1, 4:], np.ones((30, 2))):
        rows = [
            *((e, t, *row) for e in range(6) for t, row in enumerate(weights[e])),
            *((6, t, *row) for t, row in enumerate([*weights[-1, :4], *future])),
        ]
        env = make(
            dataset=pd.DataFrame(rows, columns=["episode", "arrival", "x", "y"]), split="test", expert="dual_descent"
        )
        seen.append([env.reset(seed=0), *(env.step(1) for _ in range(3))])
    assert data_equivalence(*seen, exact=True)


def test_a_wrong_action_changes_nothing():
    env = make(n_arrivals=1).unwrapped
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action=11"):
        env.step(11)
    assert env.step(0)[2]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)


def test_the_example(capsys):
    runpy.run_path(str(ROOT / "examples/guarded_agent.py"))
    episodes = re.findall(r"reward ([\d.]+), floor ([\d.]+)", capsys.readouterr().out)
    assert len(episodes) == 5
    assert all(float(reward) >= float(floor) > 0 for reward, floor in episodes)


@pytest.mark.parametrize(("mode", "seed"), [("sync", None), ("sync", 7), ("async", 0)])
def test_the_copies_of_a_vector_environment_share_the_test_episodes_out(mode, seed):
    write_table("log.csv", np.arange(1.0, 41).reshape(40, 1, 1), ["x"])
    envs = gymnasium.make_vec("lomar/Matching-v0", 3, mode, dataset="log.csv", split="test")
    first, second = envs.reset(seed=seed)[0], envs.reset()[0]
    envs.close()
    assert [*first["weights"].ravel(), *second["weights"].ravel()] == list(range(35, 41))
    assert make(dataset="log.csv", split="test", copy=(1, 2)).reset(seed=seed)[0]["weights"] == 36


def test_masks_need_an_episode():
    with pytest.raises(gymnasium.error.ResetNeeded):
        make().unwrapped.action_masks()


@pytest.mark.filterwarnings("error")
def test_with_bundles_actions_are_by_bundle_and_room_is_by_item():
    env = make(dataset=requests(), items=seats_table(), bundles=trips_table(), expert="greedy", rho=0)
    check_env(env.unwrapped)
    (observation, _), room, over = env.reset(seed=0), dict(SEATS), False
    while not over:
        fits = [all(room[flight] >= size for flight, size in seats.items()) for seats in TRIPS.values()]
        gains = observation["weights"] * fits
        assert observation["action_mask"].tolist() == [True, *(gains > 0)]
        observation, gain, over, _, _ = env.step(1 + gains.argmax())
        for flight, size in list(TRIPS.values())[gains.argmax()].items():
            room[flight] -= size * gains.any()
        assert (gain, observation["room"].tolist()) == (pytest.approx(gains.max()), list(room.values()))
    assert 0 in room.values()
