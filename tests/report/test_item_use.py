"""Tests, reports and stress searches with bundles, against books that are kept here."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.flights import FARE, SEATS, TRIPS, requests
from support import metrics, run

from lomar.model import Model
from lomar.report.item_use import usage_of
from lomar.results.folders import Result


def seats_of(trips):
    return sum((Counter(TRIPS[trip]) for trip in trips), Counter())


def greedy_seats(day, capacity):
    taken = []
    for _, offers in day.sort_values("weight", ascending=False).groupby("arrival"):
        taken += [trip for trip in offers["item"] if seats_of([*taken, trip]) <= Counter(capacity)][:1]
    return seats_of(taken)


def evaluate_on(model, log, *overrides):
    log.to_csv("log.csv", index=False)
    run("evaluate", f"model={model}", "dataset.path=log.csv", "dataset.test_all=true", "hydra.run.dir=e", *overrides)
    return pd.read_csv("e/item_use.csv", index_col="item")


def test_use_is_averaged_over_the_days_on_which_an_item_had_capacity(bundled, undrawn):
    log = requests(range(30, 36), count=7)
    days = {f"day{day}": {"AH": 2 + day % 3, "HB": 9, "HC": 4 * (day % 2)} for day in range(30, 36)}
    rows = [(day, *seats) for day, capacity in days.items() for seats in capacity.items()]
    pd.DataFrame(rows, columns=["episode", "item", "capacity"]).to_csv("items.csv", index=False)
    found = evaluate_on(bundled, log, "dataset.items=items.csv", "expert=greedy", "carry=5", "report=true")

    used = pd.DataFrame([greedy_seats(log[log.episode == day], own) for day, own in days.items()]).fillna(0)
    capacity = pd.DataFrame(list(days.values())).replace(0, np.nan)
    assert found.episodes.to_dict() == {"AH": 6, "HB": 6, "HC": 3}
    assert found.capacity.to_dict() == pytest.approx(capacity.mean().to_dict())
    assert found.expert_used.to_dict() == pytest.approx((used / capacity).mean().to_dict())
    assert found.expert_full.to_dict() == pytest.approx(((used == capacity).sum() / capacity.count()).to_dict())

    page = Path("e/report.html").read_text()
    for words in ("7 bundles", "OPT (LP bound)", "ran full for lomar", "Some bundles up", "expert&#39;s bundle"):
        assert words in page
    assert "typical item" not in page


def test_use_and_filling_count_the_seats_of_the_trips_that_stood(bundled):
    log = requests([40])
    log["cancelled"] = (log.arrival + 3).where(log.arrival % 3 == 0)
    found = evaluate_on(bundled, log, "dataset.columns.cancelled=cancelled", "report=false")
    assert metrics("e")["test"]["lomar"]["cancelled"]

    stood = pd.read_csv("e/replay.csv").query("arrival % 3 != 1")
    filled = pd.read_csv("e/filling.csv").groupby("item").last()
    for column, player, side in (("item", "lomar", "ours"), ("expert_item", "expert", "expert")):
        seats = seats_of(stood[column].dropna())
        shares = {flight: seats[flight] / capacity for flight, capacity in SEATS.items()}
        assert found[f"{player}_used"].to_dict() == pytest.approx(shares)
        assert filled[side].to_dict() == pytest.approx(shares, abs=1e-4)

    model = Model.load(bundled)
    assert found.bid_price.tolist() == pytest.approx(model.baselines["prices"].prices.tolist())
    usual = np.array([1, 1, 2])  # seats of each flight that a trip takes
    last_rows = model.policy.first_row.numpy()[1:] - 1  # a row holds the worth of one seat more than the row before
    worth = (model.policy.cells[:, 0] * model.policy.unit).numpy()
    assert found.table_price.tolist() == pytest.approx((worth[last_rows] - worth[last_rows - usual]) / usual, rel=1e-4)


def test_of_many_items_the_table_shows_those_worth_most(tmp_path):
    number = np.arange(300)
    items = {"item": [f"night {n}" for n in number], "episodes": 2, "capacity": 1 + 9 * (number == 100)}
    shares = {"expert_used": 0.5, "expert_full": number < 7, "bid_price": number}
    pd.DataFrame(items | shares).astype({"expert_full": int}).to_csv("item_use.csv", index=False)
    usage = usage_of(Result(tmp_path, {}, {"rho": 0.5}))
    assert [row[0] for row in usage.grid.rows] == [f"night {n}" for n in (100, *range(299, 275, -1))]
    assert "50% of all places, and filled 7 items" in usage.sentence


def test_the_stress_search_adds_edges_to_bundles_within_their_bounds(bundled):
    run("stress", f"model={bundled}", "rho=0.9", "stress.rounds=15", "report=false", "hydra.run.dir=s")
    found = metrics("s")["stress"]
    assert found["policy"]["worst_vs_expert"] < 0.9 <= found["lomar"]["worst_vs_expert"] + 1e-12
    assert found["lomar"]["violations"] == 0

    worst = pd.read_csv("s/policy_worst.csv").query("weight > 0")
    assert (worst.weight - 1e-9 <= [FARE * sum(TRIPS[trip].values()) for trip in worst["item"]]).all()
    assert set(worst["item"]) == set(TRIPS)  # even the one that nobody asks for
    again = "dataset.path=s/policy_worst.csv", "dataset.test_all=true", "report=false", "hydra.run.dir=e"
    run("evaluate", f"model={bundled}", *again)
    assert metrics("e")["test"]["policy"]["worst_vs_expert"] == found["policy"]["worst_vs_expert"]
