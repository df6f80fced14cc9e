"""What a model keeps of how its log was read, and what it makes of the logs and arrivals that come later."""

import csv
import io
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers.tables import DATES, LOG, TIMED, invented, saved
from support import refusal, run

import lomar
from lomar import Matcher
from lomar.data.logged import Logged
from lomar.data.seen import TrainedOn, seen_record
from lomar.evaluation.metrics import half_interval
from lomar.model import Model
from lomar.report.verdict import verdict
from lomar.results.folders import Result

QUICK = {"max_steps": 2, "batch_size": 4, "report": False, "threads": 1, "verbose": False}
DAILY = pd.DataFrame(
    [(day, van, 1 + (day < DATES[-1])) for day in DATES for van in (4, 5, 6)], columns=["episode", "item", "capacity"]
)


@pytest.fixture
def said(monkeypatch):
    lines = []
    monkeypatch.setattr("logging.Logger.warning", lambda _, message, *values: lines.append(message % values))
    return lines


def matched(capsys, *arguments):
    capsys.readouterr()
    run("match", *arguments)
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))


def test_inspect(capsys):
    saved("log/a.csv", pd.concat([TIMED, TIMED[:1]]).assign(note="x")[::-1])
    saved("log/_SUCCESS", b"")
    found = lomar.inspect("log", DAILY)
    assert (found.files, list(found.passed_over), found.columns["note"]) == (["a.csv"], ["_SUCCESS"], "not used")
    assert [episode.split for episode in found.episodes] == [*["training"] * 6, "validation", "test"]
    last = found.episodes[-1]
    assert (last.name, last.last, last.arrivals, last.edges) == (DATES[-1], str(LOG.time.max()), 6, 18)
    assert (last.demand, last.capacity) == (6, 3)
    assert ["duplicate" in warning for warning in found.warnings] == [True]
    run("inspect", "log", "--items", saved("items.csv", DAILY))
    assert capsys.readouterr().out == f"{found}\n"
    assert "leaves none for training" in lomar.inspect(TIMED, period="week").warnings[0]
    assert "'weight'" in refusal("inspect", saved("bad.csv", LOG.drop(columns="weight")))


def test_a_model_keeps_its_costs_and_its_days(capsys):
    nights = invented("2025-05-09 22:00", 10, 5).drop(columns="episode").rename(columns={"weight": "cost"})
    trained = lomar.train(saved("log.csv", nights[:144]), out="r", unserved_cost=40, day_starts=12, rho=0.8, **QUICK)
    later = saved("later.csv", nights)
    assert lomar.evaluate("r", later, out="e", verbose=False, report=False).metrics["days"]["left_out"] == 7
    assert lomar.refit("r", later, out="f", verbose=False).matcher().unserved_cost == 40
    assert len(lomar.inspect(later, model=trained).episodes) == 10

    rows, matcher = matched(capsys, "r", later)[:6], trained.matcher()
    for row, (_, job) in zip(rows, nights.groupby("arrival"), strict=False):
        costs = job.set_index("item").cost
        name = matcher.step(costs, time=job.time.iloc[0]).name
        assert (row["item"], float(row["cost"])) == (name or "", pytest.approx(costs[int(name)] if name else 40))
        assert matcher.cost <= 0.8 * matcher.expert_cost + 0.2 * 40 * matcher.arrivals + 1e-9
    assert matcher.cost == pytest.approx(sum(float(row["cost"]) for row in rows))
    strict = Matcher.load("r", rho=1)
    assert (strict.step([math.inf, 0, 25]).name, strict.step([None, math.nan, 41]).name, strict.cost) == ("5", None, 40)
    with pytest.raises(ValueError, match="cost -1"):
        strict.step({4: -1})


def test_daily_capacities_and_ids_in_serving(capsys):
    lomar.train(saved("log.csv", LOG[::-1]), saved("items.csv", DAILY), out="r", rho=1, **QUICK)
    assert "--items" in refusal("match", "r", "log.csv")
    assert sum(bool(row["item"]) for row in matched(capsys, "r", "log.csv", "--items", "items.csv")) == 7 * 6 + 3

    matcher = Matcher.load("r", capacity={4: 1, 5: 1, 6: 1})
    for weights in ({5: 3.0}, {5.0: 3}, {"5.0": 3}, {np.int64(5): 3}, pd.Series([None, 3], [4.0, 5.0])):
        matcher.reset(capacity={5: 1})
        assert matcher.step(weights).name == "5"
    for weights, cause in (({"05": 3}, "Unknown"), ({5: 1, "5": 2}, "twice"), (pd.Series([1, 2], [5, 5]), "twice")):
        with pytest.raises(ValueError, match=cause):
            matcher.step(weights)


@pytest.mark.parametrize("recorded", [True, False], ids=["with a record of its times", "an older model"])
def test_times_in_another_unit(recorded, said, capsys):
    log = invented(days=12).sample(frac=0.5, random_state=0).sort_index()
    seconds = log.assign(time=log.time.astype("datetime64[s]").astype("int64"))
    lomar.train(saved("ms.csv", seconds.assign(time=1000 * seconds.time)), out="r", n_arrivals=60, **QUICK)
    if not recorded:
        content = torch.load("r/model.ckpt")
        del content["seen"]["times"]
        torch.save(content, "r/model.ckpt")
    matcher = Matcher.load("r")
    matcher.step({4: 1}, time=1000.0 * (seconds.time.max() + 400 * 86400))
    matched(capsys, "r", "ms.csv")
    assert not said
    counted = matched(capsys, "r", saved("bare.csv", log.drop(columns="time")))
    assert matched(capsys, "r", saved("s.csv", seconds)) == counted
    lomar.evaluate("r", "s.csv", out="e", test_all=True, verbose=False, report=False)
    matcher.step({4: 1}, time=seconds.time.max())
    assert sum("far outside" in line for line in said) == 3


def test_a_pools_intervals_allow_for_its_few_arrivals():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(300):
        rewards = rng.choice(rng.random(12), (200, 30)).sum(1)
        covered += abs(rewards.mean() - 15) <= half_interval(rewards, {"arrivals": 12, "length": 30})
    assert 270 < covered < 298
    trained = lomar.train(TIMED, out="r", period="none", val_size=5, test_size=50, **QUICK)
    assert trained.metrics["pool"] == {"arrivals": 7, "length": 18}
    result = Result.read(Path("r"))
    assert trained.metrics["test"]["opt"]["ci95"] > 10 * half_interval(result.columns("instances.csv")["opt"])
    assert "the same 7 arrivals" in verdict(result)[0]
    assert Model.load("r").trained_on.formerly is False


def as_one_pool():
    return saved("log.csv", TIMED), DATES[-1:]


def newest_first():
    return saved("log.csv", LOG[::-1]), DATES[:1]


def in_shards_with_float_ids():
    for number, first in enumerate(range(0, 144, 27)):
        saved(f"log/part-{number}.csv", TIMED[first : first + 27].astype({"item": float}))
    return "log", []  # the last shard is just half a day


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("written", [as_one_pool, newest_first, in_shards_with_float_ids])
def test_an_older_model_recognises_its_days_however_they_are_cut_now(written, version):
    path, unseen = written()
    origin = lomar.read_table(path, period="file").origin
    former = origin.read_again(origin.reading, True)
    pool = former.edges.n_episodes == 1
    record = seen_record(former, 41 if pool else former.edges.n_episodes - 1, pool) if version == 2 else None
    digest = former.digest() if version == 2 else former.dense_digest()
    model = {
        "trained_on": TrainedOn.of(digest, record, {"test_share": 0.15}),
        "known": lomar.matching.Problem.of(3, item_names=former.item_names),
    }
    if unseen:
        assert Logged(path, testing=True, **model).table.episode_names == unseen
    else:
        with pytest.raises(ValueError, match="holds only 8 episodes"):
            Logged(path, testing=True, **model)
