"""Logs whose items are bundles: reading them, and all that is done with their days."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.flights import SEATS, TRIPS, requests, seats_table, trips_table
from support import evaluated, metrics

import lomar
from lomar.data.flights import Hub
from lomar.data.logged import Logged
from lomar.data.remembered import recalled
from lomar.model import Model

LOG = "arrival,item,weight\n1,through,9\n2,pair,4\n"
ITEMS = "item,capacity\nout,2\nback,3\n"
BUNDLES = "bundle,item,size,w_max\nunasked,back,1,\npair,out,2,5\nthrough,back,1,10\nthrough,out,,\n"


def read(log=LOG, items=ITEMS, bundles=BUNDLES, **options):
    for name, text in {"log": log, "items": items, "bundles": bundles}.items():
        Path(f"{name}.csv").write_text(text)
    return lomar.read_table("log.csv", "items.csv", bundles="bundles.csv", **options)


def dataset_of(log, items=None, **settings):
    tables = {"path": log, "items": seats_table() if items is None else items, "bundles": trips_table()}
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    return Logged(**{name: f"{name}.csv" for name in tables}, **settings)


def test_bundles_keep_their_order_and_count_in_the_digest():
    table = read()
    uses = {"unasked": {"back": 1}, "pair": {"out": 2}, "through": {"out": 1, "back": 1}}
    assert (table.choice_names, table.bundles.plain(table.item_names)) == (list(uses), uses)
    assert (table.capacity.tolist(), table.w_max.tolist()) == ([2, 3], [np.inf, 5, 10])
    assert table.weights.tolist() == [[[0, 0, 9], [0, 4, 0]]]
    assert read(bundles=BUNDLES.replace("out,2", "out,1")).digest() != table.digest()


def test_the_three_tables_may_share_a_folder_or_a_workbook():
    expected = read().digest()
    assert lomar.read_table(".", "items.csv", bundles="bundles.csv").digest() == expected
    with pd.ExcelWriter("all.xlsx") as book:
        for name in ("bundles", "items", "log"):
            pd.read_csv(f"{name}.csv").to_excel(book, sheet_name=name, index=False)
    assert lomar.read_table("all.xlsx", "all.xlsx", bundles="all.xlsx").digest() == expected


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bundles": BUNDLES + "far,moon,1,\n"}, "bundles.csv, line 6: the bundle 'far' uses the unknown item 'moon'"),
        ({"bundles": BUNDLES + "far,out,0,\n"}, "bundles.csv, line 6: the size '0' must be a whole number"),
        ({"bundles": BUNDLES + "far,out,1.5,\n"}, "bundles.csv, line 6: the size '1.5' must be a whole number"),
        ({"bundles": BUNDLES + "far,out,-1,\n"}, "bundles.csv, line 6: the size '-1' is negative"),
        ({"bundles": BUNDLES + "far,,1,\n"}, "bundles.csv, line 6: the bundle 'far' has no item"),
        ({"bundles": BUNDLES + ",out,1,\n"}, "bundles.csv, line 6: the bundle has no name"),
        ({"bundles": BUNDLES + "pair,out,2,5\n"}, "line 6: the bundle 'pair' has the item 'out' already, on line 3"),
        ({"bundles": BUNDLES + "pair,back,1,6\n"}, "line 6: the bundle 'pair' has two values of w_max, 6 here and 5"),
        ({"log": LOG + "3,out,1\n"}, "log.csv, line 4: 'out' is not a bundle of bundles.csv"),
        ({"log": LOG + "3,pair,6\n"}, "log.csv, line 4: the weight 6.0 is above w_max=5.0 of 'pair'"),
        ({"log": "arrival,time,item,weight,duration\n1,0,pair,4,1\n"}, "line 1: bundles do not go with durations"),
        ({"budgets": True}, "Bundles do not go with budgets"),
    ],
)
def test_bad_input_names_its_line(changes, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(**changes)


def test_free_disposal_is_refused():
    with pytest.raises(ValueError, match="bundles go with neither free disposal"):
        lomar.evaluate(None, requests(), seats_table(), "run", bundles=trips_table(), disposal="free")


def test_inspect_sets_each_items_demand_against_its_capacity():
    read(log=LOG + "2,through,3\n", items=ITEMS.replace("out,2", "out,1"))
    found = lomar.inspect("log.csv", "items.csv", bundles="bundles.csv")
    assert [(item.name, item.demand, item.capacity) for item in found.items] == [("out", 3, 1), ("back", 1, 3)]
    assert (found.episodes[0].demand, found.episodes[0].capacity) == (4, 4)
    assert "Bundles with edges, but never room enough: 'pair'." in found.warnings
    assert re.search(r"pair +1 +5 +2 x out", str(found))


def test_pools_shifts_and_daily_capacities_go_by_bundle():
    pool = dataset_of(requests().assign(arrival=lambda log: log.episode + "/" + log.arrival.astype(str), episode=0))
    assert pool.test([0]).weights.shape == (1, 42, len(TRIPS))  # six arrivals for each of 7 mean bundles that fit
    assert recalled(pool.remembered(), pool.problem.bundles)[0].choice_names == list(TRIPS)

    usual, dear = (dataset_of(requests(), shift=shift).test([0]).weights.numpy() for shift in (None, "dear"))
    assert dear == pytest.approx(np.minimum(1.5 * usual, pool.problem.w_max))

    daily = pd.concat(seats_table().assign(episode=f"day{day}") for day in range(20))
    daily.loc[(daily.episode == "day0") & (daily.item == "HB"), "capacity"] = 1
    sample = dataset_of(requests(), daily).sample(0)
    assert sample.capacities[0].tolist() == [4, 1, 3]
    offered = [{list(TRIPS)[own] for own in sample.edges.episodes([day]).item} for day in (0, 1)]
    assert offered[1] - offered[0] == {"H-B pair"}


def test_a_later_log_needs_no_bundles_table_and_may_not_change_it(bundled):
    requests(range(15, 24)).to_csv("later.csv", index=False)
    model = Model.load(bundled)
    model.config["dataset"]["bundles"] = str(Path("gone.csv").absolute())
    Path("moved").mkdir()
    model.save_in(Path("moved"))
    assert evaluated("model=moved", "dataset.path=later.csv")["instances"] == 7  # days 15 and 16 were for validation

    def tested(name, **tables):
        return lomar.evaluate(bundled, "later.csv", out=name, report=False, verbose=False, **tables).metrics["test"]

    assert tested("backwards", bundles=trips_table()[::-1])["lomar"] == tested("own")["lomar"]
    other = trips_table().replace({"size": {2: 1}})
    with pytest.raises(ValueError, match=r"The bundle 'H-B pair' .* uses {'HB': 1}, but {'HB': 2} in the model"):
        tested("other", bundles=other)
    with pytest.raises(ValueError, match=r"row 0: 'moon' is not a bundle of the model.*train again"):
        lomar.refit(bundled, pd.DataFrame({"arrival": [1], "item": "moon", "weight": 1}), out="moon")


def test_refits_remember_the_days_and_follow_a_change(bundled):
    later = requests(range(20, 32), count=40).assign(weight=lambda log: log.weight / 2)
    new = lomar.refit(bundled, later, seats_table().assign(capacity=6), "new", verbose=False)
    assert (new.metrics["refit"]["days"], new.metrics["refit"]["change"]["name"]) == (29, "day20")
    problem = Model.load("new").problem
    assert (problem.plain()["bundles"], problem.capacity.tolist(), problem.n_arrivals) == (TRIPS, [6] * 3, 40)
    assert problem.w_max.tolist() == Model.load(bundled).problem.w_max.tolist()
    daily = evaluated(f"model={bundled}", "refit=true")
    assert daily["lomar"]["violations"] == 0
    assert daily["opt"] == metrics(bundled)["test"]["opt"]


def test_a_cancelled_ticket_frees_all_its_seats_and_the_other_columns_go_by_bundle():
    rows = [("A-B", 5, 0, 2.5), ("A-H", 1, 1, None), ("H-B", 2, 1, None), ("A-B", 9, 1, None)]
    day = pd.DataFrame(rows, columns=["item", "weight", "preference", "cancelled"]).rename_axis("arrival")
    day = day.assign(time=[1, 2, 2, 3], must=[True, False, False, False], hint=1)
    columns = {role: role for role in ("preference", "cancelled", "must", "hint")}
    seats = pd.DataFrame({"item": list(SEATS), "capacity": 1})
    settings = {"columns": columns, "report": False, "verbose": False}
    run = lomar.evaluate(None, day, seats, "run", bundles=trips_table(), **settings)
    assert run.metrics["test"]["expert"]["avg"] == 9


def test_the_generated_network_has_its_load_and_its_dear_fares_late():
    hub = Hub(spokes=3, n_arrivals=300, load=1.5, days=100)
    edges, problem = hub.edges, hub.problem
    assert (problem.n_items, problem.n_choices, set(problem.bundles.places)) == (6, 24, {1, 2})
    asked = problem.load_of(np.bincount(edges.item, minlength=24)) / 100
    assert asked / problem.capacity == pytest.approx(1.5, rel=0.05)
    assert edges.position[edges.item % 2 == 1].mean() > 200 > 130 > edges.position[edges.item % 2 == 0].mean()
