"""Logs with long episodes and many items, from the file to the report."""

import csv
import datetime
import signal
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers.training import TWO, assert_identical, at_step
from support import QUICK, evaluated, metrics, refusal, run, write_log

from lomar import Matcher, read_table
from lomar.data.logged import Logged
from lomar.data.traffic import Ads, Dispatch
from lomar.matching import Edges
from lomar.model import Model

LOG = ("dataset=table", "dataset.path=log.parquet", "dataset.items=items.csv")
BRIEF = ("logger=csv", "report=false", "trainer.max_steps=6", "batch_size=2")
SMALL_ADS = ("dataset=ads", "dataset.n_items=6", "dataset.n_arrivals=800", "dataset.degree=3", "dataset.days=20")


def arrivals_of(table, episode):
    edges = table.edges
    for arrival in range(*edges.first_arrival[episode : episode + 2]):
        own = slice(*edges.first_edge[arrival : arrival + 2])
        yield arrival, {table.item_names[item]: w for item, w in zip(edges.item[own], edges.weight[own], strict=True)}


def test_training_improves_on_its_start_and_the_start_on_the_baselines(capsys, undrawn):
    run(
        "train", *SMALL_ADS, "dataset.days=40", "logger=csv", "trainer.max_steps=60", "batch_size=16", "hydra.run.dir=r"
    )
    found, said = metrics("r"), capsys.readouterr().out
    test, start = found["test"], found["start"]
    assert test["lomar"]["avg"] == pytest.approx(start["test"] + start["added"])
    assert start["added"] > 0.01 * start["test"]
    assert start["unguarded"] > test["baselines"]["dual_descent"]["avg"] > test["baselines"]["greedy"]["avg"]
    assert test["baselines"]["greedy"]["avg"] == test["expert"]["avg"]
    assert test["lomar"]["violations"] == 0

    rows = list(csv.DictReader(Path("r/instances.csv").read_text().splitlines()))
    ours, theirs = (np.array([float(row[name]) for row in rows]) for name in ("lomar", "expert"))
    half = 2.5706 * (ours - theirs).std(ddof=1) / 6**0.5  # Student's t for six days
    low, high = ((ours - theirs).mean() + np.array([-half, half])) / theirs.mean()
    page = Path("r/report.html").read_text()
    for sentence in (
        f"(interval {low:.1%} to {high:.1%}) than the expert",
        f"episode, day{35 + (ours / theirs).argmin()},",
    ):
        assert sentence in said
        assert page.index(sentence) < page.index("<table")
    assert all(words in said for words in ("best baseline", "The guard cost", "Training added", "dual_descent"))


def test_a_run_that_only_gets_worse_hands_back_its_start():
    run("train", *SMALL_ADS, *BRIEF, "optimizer.lr=5", "optimizer.warmup_steps=0", "rho=0", "hydra.run.dir=r")
    found = metrics("r")
    assert (found["val"]["best_step"], found["val"]["best"], found["start"]["added"]) == (0, found["start"]["val"], 0)


@pytest.mark.slow
def test_nothing_is_dense(monkeypatch, capsys):
    """Items x arrivals is 1.2 billion in all."""
    write_log("log.parquet", Dispatch(30_000, 4000, 3, days=10).table)
    monkeypatch.setattr(Edges, "dense", lambda *_: pytest.fail("a dense array was asked for"))
    tracemalloc.start()
    try:
        run("train", *LOG, *BRIEF, "hydra.run.dir=r")
        assert tracemalloc.get_traced_memory()[1] < 500e6
    finally:
        tracemalloc.stop()
    run("report", "r")
    assert Path("r/report.html").stat().st_size < 1.5e6
    assert Path("r/report/filling.png").exists()
    assert evaluated("model=r") == metrics("r")["test"]
    run(
        "stress",
        "model=r",
        "stress.rounds=2",
        "stress.window=50",
        "stress.window_start=10",
        "report=false",
        "hydra.run.dir=s",
    )
    assert (metrics("s")["window"], metrics("s")["stress"]["lomar"]["violations"]) == ([11, 60], 0)
    assert read_table("s/policy_worst.csv").lengths == [60, 60]
    capsys.readouterr()
    run("match", "r", "log.parquet")
    assert len(capsys.readouterr().out.splitlines()) == 1 + sum(read_table("log.parquet").lengths)


def test_dense_weights_are_refused_at_a_size_that_cannot_hold_them():
    with pytest.raises(ValueError, match="use the `edges`"):
        _ = Dispatch(30_000, 4000, 1, days=10).table.weights


START = np.datetime64("2026-03-01T00:00")


def stamps(table, shift=0):
    days = np.arange(len(table.lengths)).repeat(table.lengths)
    return lambda hours: START + ((days * 24 + hours + shift) * 3600).astype("timedelta64[s]")


def at_any_hour(table):
    starts = np.random.default_rng(0).uniform(0, 1e5, len(table.lengths)).cumsum()
    steady = table.edges.position / np.repeat(table.lengths, table.lengths)
    return lambda _: starts.repeat(table.lengths) + 50 * steady


TIMES = {
    "shifts at any hour": (at_any_hour, "first arrival"),
    "hours": (lambda table: None, "zero"),
    "timestamps": (stamps, "daily"),
    "night shifts": (lambda table: stamps(table, 12), "daily"),
    "text": (
        lambda table: lambda h: np.array([f"{t:%d/%m/%Y %H:%M:%S}" for t in stamps(table)(h).tolist()]),
        "daily",
    ),
    "epoch seconds": (lambda table: lambda hours: stamps(table)(hours).astype(np.int64), "daily"),
}


@pytest.mark.parametrize("form", TIMES)
def test_a_matcher_reads_the_clock_as_evaluation_does(form, capsys):
    table, (make, origin) = Ads(5, 400, 2, days=14).table, TIMES[form]
    write_log("log.parquet", table, make(table))
    times = (make(table) or np.asarray)(table.times.values).tolist()
    run("train", *LOG, *BRIEF, "expert=dual_descent", "hydra.run.dir=r")
    assert Model.load("r").problem.clock.origin == origin
    capsys.readouterr()
    run("match", "r", "log.parquet")
    batch = [row["item"] or None for row in csv.DictReader(capsys.readouterr().out.splitlines())]

    matcher, counting, rewards = Matcher.load("r"), Matcher.load("r"), []
    for episode in (12, 13):
        for arrival, weights in arrivals_of(table, episode):
            if arrival % 150 == 0:
                matcher.save_state("state")
                (matcher := Matcher.load("r")).load_state("state")
            assert matcher.step(weights, time=times[arrival]).name == batch[arrival]
            counting.step(weights)
        assert counting.floor <= counting.reward != matcher.reward
        rewards.append(matcher.reward)
        matcher.reset()
        counting.reset()
    assert np.mean(rewards) == metrics("r")["test"]["lomar"]["avg"]


def test_a_bad_time_is_refused_and_changes_nothing(trained):
    matcher = Matcher.load(trained(*SMALL_ADS, "dataset.val_size=2"))
    for time in ("noon", float("nan"), datetime.datetime(2026, 1, 1), [1], True):
        with pytest.raises(ValueError, match="time="):
            matcher.step([1.0] * 6, time=time)
    assert matcher.arrivals == 0
    assert matcher.step([1.0] * 6, time="13.5") == Matcher.load(trained(*SMALL_ADS, "dataset.val_size=2")).step(
        [1.0] * 6, time=13.5
    )


def test_the_clock_is_left_out_where_counting_is_better_and_never_sees_held_out_days():
    table = Ads(5, 400, 2, days=14).table
    write_log("log.parquet", table, np.zeros_like)
    assert Logged("log.parquet").problem.clock is None
    held_out = np.arange(len(table.times.values)) >= table.edges.first_arrival[10]
    write_log("log.parquet", table)
    write_log("other.parquet", table, lambda hours: hours + 99 * held_out)
    assert Logged("log.parquet").problem.clock == Logged("other.parquet").problem.clock is not None


def test_csv_and_parquet_give_the_same_table():
    table = Dispatch(50, 300, 4, days=5).table
    write_log("log.parquet", table)
    write_log("log.csv", table)
    assert read_table("log.csv").digest() == read_table("log.parquet").digest()
    assert (read_table("log.csv").with_items(table.item_names).weights == table.weights).all()


@pytest.mark.slow
def test_long_episodes_resume_bit_for_bit_and_train_on_two_ranks(trained, monkeypatch):
    with monkeypatch.context() as patch:
        at_step(patch, 3, lambda: signal.raise_signal(signal.SIGTERM))
        with pytest.raises(SystemExit):
            run("train", *SMALL_ADS, *BRIEF, "hydra.run.dir=r")
    run("train", "resume=r")
    run("train", *SMALL_ADS, *BRIEF, "hydra.run.dir=unbroken")
    assert_identical("r", "unbroken")
    assert metrics("r")["start"] == metrics("unbroken")["start"]
    run("train", *SMALL_ADS, *BRIEF, *TWO, "hydra.run.dir=two")
    assert (metrics("two")["train"]["episodes"], metrics("two")["start"]["val"]) == (24, metrics("r")["start"]["val"])


def test_a_model_with_prices_refuses_other_items(trained):
    folder = trained("expert=prices", "policy=paper")
    assert "statistics of its own items" in refusal("evaluate", f"model={folder}", "dataset.layout_seed=1")


def test_a_new_log_is_compared_with_the_baselines_of_the_model():
    table = Ads(5, 400, 2, days=14).table
    write_log("log.parquet", table)
    run("train", *LOG, *QUICK, "hydra.run.dir=r")
    write_log("new.parquet", Ads(5, 400, 2, days=16).table)
    assert list(evaluated("model=r", "dataset.path=new.parquet")["baselines"]) == [
        "greedy",
        "prices",
        "dual_descent",
        "resolve",
    ]
    assert list(evaluated(*LOG)["baselines"]) == ["greedy"]
    assert metrics("r")["worst"]["name"] in ("day13", "day14")
