"""A refit weighs the days that a model remembers against the new ones."""

import logging
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from refits import NIGHTS, pairs_of_shifts, refitted, resolving, reward, written
from support import metrics, refusal, run

import lomar
from lomar.data import remembered
from lomar.data.latest import days_of, instances_of
from lomar.data.levels import item_levels, weight_factors
from lomar.data.rosters import usual_capacities
from lomar.data.shifted import shifted_from
from lomar.data.traffic import Ads
from lomar.data.tuning import Window
from lomar.matching import Edges
from lomar.model import Model
from lomar.modes import optimum

QUICK = {"max_steps": 2, "batch_size": 4, "threads": 1, "report": False, "verbose": False}
WORLD, TRAINED = Ads(12, 120, 4, days=90), 40


def days(first, end):
    return days_of(WORLD.table, first, end)


def frame(first, end):
    return pd.read_parquet(written(days(first, end), Path("days.parquet")))


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    """A model file alone, whose log is gone. It saw the first 39 days."""
    folder, problem = tmp_path_factory.mktemp("remembering"), WORLD.problem
    items = pd.DataFrame({"item": problem.names, "capacity": problem.capacity.tolist(), "w_max": Ads.W_MAX})
    log = written(days(0, TRAINED), folder / "log.parquet")
    trained = lomar.train(log, items, folder / "run", rho=0.0, test_size=1, test_share=0.01, **QUICK)
    log.unlink()
    return Path(shutil.copy(trained.model, folder / "model.ckpt"))


def refit(model, log, **options):
    return lomar.refit(model, log, **{"out": f"refit{len(list(Path().glob('refit*')))}", "verbose": False} | options)


def test_one_ordinary_day_forgets_nothing(old):
    later, result = days(45, 90), refit(old, frame(40, 41))
    assert result.metrics["refit"]["days"] == 40
    assert reward(Model.load(result.model), later) > 0.99 * reward(Model.load(old), later)
    alone = refit(old, frame(40, 41), days=1)
    assert reward(Model.load(alone.model), later) < 0.99 * reward(Model.load(old), later)


@pytest.mark.parametrize(("name", "shift"), list(pairs_of_shifts()))
def test_three_days_after_two_shifts_it_is_level_with_resolving(old, name, shift):
    changed = shifted_from(WORLD.table, TRAINED, shift, WORLD.problem.w_max, np.random.default_rng(0))
    seen, later = days_of(changed, TRAINED, TRAINED + NIGHTS), days_of(changed, TRAINED + NIGHTS, 90)
    best = optimum(instances_of(later, WORLD.problem, None, 0)).sum()
    assert reward(refitted(old, seen), later) > resolving(Model.load(old), seen, later) - 0.01 * best


def test_a_day_counts_once_however_it_comes(old):
    nightly = refit(refit(old, frame(39, 41)), frame(40, 43))
    at_once = refit(old, frame(0, 43))
    run("refit", old, written(days(0, 41), Path("a.parquet")), written(days(40, 43), Path("b.parquet")), "-o", "two")
    assert nightly.metrics["model"] == at_once.metrics["model"] == metrics("two")["model"]
    assert refit(nightly, frame(10, 20)).metrics["refit"]["last"] == "day43"
    assert "2 items tables for 1 log" in refusal("refit", old, "a.parquet", "--items", "x", "--items", "y")


def test_a_stub_is_left_out_until_such_days_last(old):
    stubs = frame(40, 43).groupby("episode").head(12)
    result = refit(old, stubs[stubs.episode == "day41"])
    assert result.metrics["size"][1] == int(np.median(days(0, 39).lengths))
    assert "cut short, and were left out: 'day41'" in repr(result)
    assert refit(old, stubs).metrics["size"][1] == 3


@pytest.mark.parametrize("fault", ["one time", "a day's unit", "no times"])
def test_odd_times_do_not_spoil_the_clock(old, fault):
    log, later = frame(40, 44), days(45, 90)
    clean = reward(Model.load(refit(old, log).model), later)
    if fault == "one time":
        log.loc[log.arrival == 200, "time"] = 1.7e9
    elif fault == "a day's unit":
        log.loc[log.episode == "day42", "time"] *= 3600
    model = Model.load(refit(old, log.drop(columns="time") if fault == "no times" else log).model)
    assert model.problem.clock.length < 24
    assert reward(model, later) > 0.995 * clean


def test_a_stray_time_does_not_spoil_training_either():
    log = frame(0, 20)
    log.loc[log.arrival == 200, "time"] = 1.7e9
    assert Model.load(lomar.train(log, out="run", **QUICK).model).problem.clock.length < 24


def test_clients_that_change_their_unit_get_a_clock_for_it(old):
    log = frame(40, 43)
    result = refit(old, log.assign(time=3600 * log.time))
    assert (Model.load(result.model).problem.clock.length > 3600, result.metrics["refit"]["days"]) == (True, 42)


def test_an_earlier_model_finds_its_days_in_its_log_or_says_that_it_cannot(old, monkeypatch):
    content, said = torch.load(old), []
    content["config"]["dataset"]["path"] = str(written(days(0, TRAINED), Path("log.parquet").absolute()))
    torch.save({key: value for key, value in content.items() if key != "days"} | {"format": 4}, "older.ckpt")
    monkeypatch.setattr(logging.getLogger("lomar.runs.refit_days"), "warning", lambda *words: said.append(words[0]))
    assert (refit("older.ckpt", frame(40, 41)).metrics["refit"]["days"], said) == (40, [])
    Path("log.parquet").unlink()
    assert refit("older.ckpt", frame(40, 41)).metrics["refit"]["days"] == 1
    assert "Give the old log as well" in said[0]


def test_a_model_remembers_a_bounded_number_of_edges(old, monkeypatch):
    monkeypatch.setattr(remembered, "REMEMBERED", Window(int(days(35, 41).edges.sizes.sum()), fewest_days=4))
    assert Model.load(refit(old, frame(39, 41)).model).days["episodes"] == [f"day{day}" for day in range(36, 42)]


def test_a_pool_keeps_its_earlier_arrivals():
    pool = frame(0, 6).drop(columns=["episode", "time"])
    trained = lomar.train(pool, out="old", n_arrivals=50, val_size=5, test_size=5, **QUICK)
    before, new = len(Model.load(trained.model).days["arrays"]["item"]), frame(6, 7).drop(columns=["episode", "time"])
    assert len(Model.load(refit(trained, new).model).days["arrays"]["item"]) == before + len(new)


def test_usual_capacities():
    by_item = {
        (2, 2, 2, 2, 0): 2,  # a sick day
        (0, 0, 0, 0, 3): 3,  # a new hire
        (0, 0, 3, 3, 1): 3,
        (2, 2, 0, 0, 0): 0,  # gone
        (1, 2, 3, 4, 5): 5,
        (0, 0, 0, 0, 0): 0,
    }
    assert usual_capacities(np.array(list(by_item), float).T).tolist() == list(by_item.values())


def test_items_that_meet_on_arrivals_are_compared_without_what_they_share():
    rng, factors = np.random.default_rng(0), np.array([1.0, 1.3, 0.8, 1.1, 0.9])

    def levels(count, factors):
        item = np.sort([rng.choice(5, 2, replace=False) for _ in range(count)]).ravel()
        weight = rng.lognormal(0, 1, count).repeat(2) * rng.lognormal(0, 0.05, 2 * count) * factors[item]
        return item_levels(Edges.of([count], np.arange(count).repeat(2), item, weight), 5)

    found = weight_factors(levels(2000, np.ones(5)), levels(100, factors))
    assert found / found[0] == pytest.approx(factors, rel=0.05)
