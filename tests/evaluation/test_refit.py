"""Fitting a model again to a log's latest days: once, and before each day of a test."""

import copy
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from later_days import score_walk
from support import ROOT, metrics, refusal, run, write_log

import lomar
from lomar.data.changes import find_changes
from lomar.data.known_times import timed_edges
from lomar.data.latest import days_of, latest_days
from lomar.data.shifted import shift_timed
from lomar.data.traffic import Ads, Dispatch
from lomar.matching import Edges
from lomar.matching.shifts import SHIFTS, Shift
from lomar.model import Model
from lomar.results.folders import Result

QUICK = {"max_steps": 2, "batch_size": 4, "threads": 1, "report": False, "verbose": False}
QUIET = {"report": False, "verbose": False}


def shifted(dataset, shift, count):
    """The dataset's table, with its last `count` days shifted."""
    table, days = copy.copy(dataset.table), dataset.table.edges.n_episodes
    old, new = days_of(table, 0, days - count), days_of(table, days - count, days)
    edges, times = shift_timed(shift, new.edges, new.times.values, dataset.problem.w_max, np.random.default_rng(0))
    table.edges = Edges.joined([old.edges, edges])
    table.times = table.times._replace(values=np.append(old.times.values, times))
    table.arrivals = table.arrivals.take(np.zeros(len(table.times.values), int))
    return table


def world():
    return Ads(6, 200, 3, days=20)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A model of log.parquet; and cheap.parquet, in which the weights of the three test days have fallen."""
    folder = tmp_path_factory.mktemp("refit")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        write_log("log.parquet", world().table)
        write_log("cheap.parquet", shifted(world(), Shift(level=0.5), 3))
        lomar.train("log.parquet", "items.csv", "run", expert="dual_descent", rho=0.9, carry=5.0, **QUICK)
    return folder


def refit(home, log, **options):
    return lomar.refit(home / "run", log, **{"out": "new", "verbose": False} | options)


def rewards(result):
    return Result.read(result.folder).columns("instances.csv")


@pytest.mark.parametrize("kind", [Ads, Dispatch])
def test_ordinary_days_have_no_change(kind):
    for seed in range(5):
        dataset = kind(30, 400, 4, layout_seed=seed)
        assert find_changes(dataset.edges, 30) == []


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("name", SHIFTS)
def test_a_change_is_found_on_its_first_day(name, count):
    dataset = Ads(10, 600, 4)
    shift = {"half": Shift(traffic=0.4), "double": Shift(traffic=2.5)}.get(name, SHIFTS[name])  # traffic varies by 15%
    table = shifted(dataset, shift, count)
    assert find_changes(timed_edges(table, dataset.problem.clock), 10) == [40 - count]


def test_a_change_that_is_over_is_found_twice():
    edges = Ads(10, 600, 4).edges
    factors = np.where(np.isin(np.arange(40), range(34, 39)), 0.6, 1.0)
    assert find_changes(edges._replace(weight=edges.weight * factors.repeat(edges.sizes)), 10) == [34, 39]


def test_older_days_are_brought_into_line():
    dataset = Ads(10, 600, 4)
    table = shifted(dataset, Shift(traffic=2.5, level=1.5, spread=0.3, lean=2.0), 2)
    latest = latest_days(table, dataset.problem)
    assert (latest.since, len(latest.sample)) == (38, 40)
    old, new, problem = latest.sample[:38].edges, latest.sample[38:].edges, latest.sample.problem
    assert problem.n_arrivals == int(np.median(table.lengths[-2:]))
    assert np.median(old.lengths) == pytest.approx(problem.n_arrivals, rel=0.02)
    means = [np.bincount(days.item, days.weight) / np.bincount(days.item) for days in (old, new)]
    assert means[0] == pytest.approx(means[1], rel=0.1)
    assert old.weight.max() <= Ads.W_MAX
    for days in (old, new):
        assert np.quantile(days.progress, [0.25, 0.5, 0.75]) == pytest.approx([0.25, 0.5, 0.75], abs=0.02)
    assert problem.clock.time_at(0.5) < dataset.problem.clock.time_at(0.5) - 3


def test_a_refit_changes_the_prices_and_keeps_the_rest(home, undrawn):
    before = (home / "run/model.ckpt").read_bytes()
    result = refit(home, home / "cheap.parquet")
    old, new = Model.load(home / "run"), Model.load("new")
    assert (home / "run/model.ckpt").read_bytes() == before
    assert all(map(torch.equal, old.policy.parameters(), new.policy.parameters()))
    assert (new.policy.unit, new.promise, new.problem.names) == (old.policy.unit, old.promise, old.problem.names)
    assert new.settings.trial.expert == old.settings.trial.expert
    for ours, theirs in ((new.expert, old.expert), (new.baselines["prices"], old.baselines["prices"])):
        assert float(ours.prices.mean() / theirs.prices.mean()) == pytest.approx(0.5, abs=0.12)
    assert "test" not in result.metrics
    assert result.metrics["refit"]["change"] == {"name": "day18", "days_since": 3}
    assert "The days last changed with day18" in repr(result)
    assert "day18" in result._repr_html_()
    assert result.matcher().step({old.problem.names[0]: 9.0}, time=12.0).item == 0
    run("report", "new", home / "run", "-o", "page")
    assert "refitted up to day20" in Path("page/report.html").read_text()


def test_the_summary_gives_a_command_that_works(home, capsys):
    shutil.copytree(home / "run", "my run")
    lines = repr(lomar.Run(Result.read(Path("my run"))))
    (command,) = re.findall(r"not been fitted to the newest 30% of the log.*: lomar (.*)", lines)
    run("main", *shlex.split(command))
    (folder,) = Path("outputs").glob("*/refit-*")
    assert metrics(folder)["refit"]["days"] == 20
    assert "lomar refit" not in capsys.readouterr().out


def test_a_refitted_model_is_not_tested_on_its_days_in_silence(home):
    frame = pd.read_parquet(home / "log.parquet")
    new = refit(home, frame[frame.episode.isin(["day18", "day19"])])
    with pytest.raises(ValueError, match="holds only 2 episodes"):
        lomar.evaluate(new, out="same", **QUIET)
    later = lomar.evaluate(new, home / "log.parquet", out="later", **QUIET)
    assert (later.metrics["test"]["instances"], later.metrics["worst"]["name"]) == (1, "day20")
    assert "newest 5% of the log" in repr(later)
    assert "flatter" not in repr(later)
    for test_all, count in ((True, 19), (False, 2)):
        forced = lomar.evaluate(new, home / "log.parquet", out=f"all{test_all}", test_all=test_all, **QUIET)
        assert f"fitted or validated on {count} of these test episodes" in repr(forced)


def test_one_day_that_lacks_an_item_will_do(home):
    frame, old = pd.read_parquet(home / "log.parquet"), Model.load(home / "run")
    day = frame[(frame.episode == "day20") & (frame.item != old.problem.names[0])]
    new = Model.load(refit(home, day).model)
    lengths = [*world().table.lengths[:17], day.arrival.nunique()]  # the days that it remembers, and this one
    assert (new.problem.names, new.problem.n_arrivals) == (old.problem.names, int(np.median(lengths)))
    assert np.array_equal(new.problem.capacity, old.problem.capacity)
    assert new.problem.clock not in (None, old.problem.clock)


def test_unknown_items_are_refused_unless_allowed(home):
    frame, names = pd.read_parquet(home / "log.parquet"), Model.load(home / "run").problem.names
    frame.loc[frame.item == names[1], "item"] = "stranger"
    with pytest.raises(ValueError, match="The log frame has items that the model lacks: 'stranger'"):
        refit(home, frame)
    assert not Path("new").exists()
    result = refit(home, frame, new_items=True, days=4)
    assert Model.load(result.model).problem.names == [*names, "stranger"]
    assert (result.metrics["refit"]["first"], result.metrics["refit"]["days"]) == ("day17", 4)


def test_bad_input_is_refused(home):
    model, log = home / "run", home / "log.parquet"
    assert "holds results already" in refusal("refit", model, log, "-o", model)
    assert "days=0" in refusal("refit", model, log, "--days", 0)
    assert "missing.csv" in refusal("refit", model, "missing.csv")
    assert not Path("outputs").exists()
    with pytest.raises(ValueError, match="needs a log"):
        refit(home, "spatial")
    with pytest.raises(ValueError, match="nothing to fit to"):
        refit(home, pd.read_parquet(log).assign(weight=0.0))


@pytest.mark.parametrize("disposal", ["none", "budget"])
def test_own_columns_daily_capacities_and_a_given_eta_carry_over(home, disposal):
    frame, table = pd.read_parquet(home / "cheap.parquet").rename(columns={"weight": "fee"}), world().table
    rows = [(day, name, 5 + n) for n, day in enumerate(table.episode_names) for name in table.item_names[n % 2 :]]
    items = pd.DataFrame(rows, columns=["episode", "item", "capacity"])
    settings = {"columns": {"weight": "fee"}, "expert": {"name": "dual_descent", "eta": 0.25}, "disposal": disposal}
    old = lomar.train(frame, items, "old", **settings, **QUICK)
    new = Model.load(lomar.refit(old, frame, items, "new", verbose=False).model)
    assert dict(zip(new.problem.names, new.problem.capacity.tolist(), strict=True)) == {
        name: 24 * (name != table.item_names[0]) for name in table.item_names
    }
    assert new.problem.budgets == (disposal == "budget")
    assert (new.expert.etas == 0.25).all()
    assert lomar.evaluate(old, out="walk", refit=True, **QUIET).metrics["test"]["lomar"]["violations"] == 0


def test_a_pool_stays_a_pool(home):
    frame = pd.read_parquet(home / "log.parquet").query("episode == 'day1'").drop(columns="episode")
    old = lomar.train(frame, out="old", n_arrivals=15, val_size=5, test_size=5, **QUICK)
    new = lomar.refit(old, frame, out="new", verbose=False)
    assert new.metrics["size"] == old.metrics["size"]
    with pytest.raises(ValueError, match="holds only"):
        lomar.evaluate(new, out="same", **QUIET)
    with pytest.raises(ValueError, match="refit=true needs days"):
        lomar.evaluate(old, out="walk", refit=True, **QUIET)


@pytest.mark.slow
def test_a_test_that_refits_plays_as_nightly_refits_would(home, undrawn):
    walked = lomar.evaluate(home / "run", home / "cheap.parquet", out="walk", refit=True, verbose=False)
    found, frame = rewards(walked), pd.read_parquet(home / "cheap.parquet")
    for number, day in enumerate((17, 18, 19)):
        days = frame.episode.str.removeprefix("day").astype(int)
        nightly = refit(home, frame[days <= day], out=f"night{day}")
        own = rewards(
            lomar.evaluate(nightly, frame[days == day + 1], out=f"day{day}", credit=found["bank"][number], **QUIET)
        )
        assert {name: values[0] for name, values in own.items() if name != "instance"} == pytest.approx(
            {name: values[number] for name, values in found.items() if name != "instance"}
        )
    assert found["bank"][1] > 0
    assert "refitted before each day" in Path("walk/report.html").read_text()
    tradeoff = Result.read(walked.folder).columns("tradeoff.csv")
    assert tradeoff["avg"][tradeoff["rho"] == 0.9] == pytest.approx(found["lomar"].mean())

    fixed = rewards(lomar.evaluate(home / "run", home / "cheap.parquet", out="fixed", **QUIET))
    assert found["prices"][1:].sum() > 1.1 * fixed["prices"][1:].sum()
    scores = score_walk(Model.load(home / "run"), lomar.read_table(home / "cheap.parquet"), [17, 18, 19])
    assert scores.reward == pytest.approx(found["lomar"])
    assert scores.expert_reward == pytest.approx(found["expert"])
    on_tensors = lomar.evaluate(home / "run", home / "cheap.parquet", out="t", refit=True, engine="tensor", **QUIET)
    assert rewards(on_tensors)["expert"] == pytest.approx(found["expert"])


def test_an_expert_alone_can_refit_as_it_goes(home):
    settings = {"expert": "prices", "test_all": False, "refit": True, **QUIET}
    found = rewards(lomar.evaluate(None, home / "cheap.parquet", home / "items.csv", "e", **settings))
    assert found["expert"] == pytest.approx(found["prices"])


def test_a_dataset_without_days_cannot_refit(trained):
    assert "refit=true needs days" in refusal("evaluate", f"model={trained()}", "refit=true", "hydra.run.dir=e")
    assert not Path("e").exists()


@pytest.mark.parametrize("version", ["1", "2"])
def test_a_stored_model_can_be_refitted(version):
    old, rng = Model.load(ROOT / "tests/formats" / version / "run"), np.random.default_rng(0)
    names = old.problem.names
    rows = [(day, arrival, rng.choice(names), rng.random()) for day in range(4) for arrival in range(12)]
    frame = pd.DataFrame(rows, columns=["episode", "arrival", "item", "weight"])
    frame["weight"] *= min(1.0, float(old.problem.w_max.min()))
    result = lomar.refit(ROOT / "tests/formats" / version / "run", frame, out="new", verbose=False)
    new = Model.load(result.model)
    assert (new.problem.item_names, new.problem.n_arrivals) == (old.problem.item_names, 12)
    assert "prices" in new.baselines
    assert lomar.evaluate(result, out="e", test_all=True, **QUIET).metrics["test"]["lomar"]["violations"] == 0
