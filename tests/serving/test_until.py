"""`dataset.until`, from a dated file to the server. Each episode's end is worked out here, with `zoneinfo`."""

import csv
import datetime
import math
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers.jobs import BERLIN, QUICK, STAFF, dates_from, day_of_jobs, frame_of, staff_table
from helpers.serving import ask, call, free_port, server
from support import refusal, run

import lomar
from lomar import Guard, Matcher
from lomar.data.logged import Logged
from lomar.data.traffic import Rentals
from lomar.matching.shifts import SHIFTS
from lomar.report.verdict import verdict
from lomar.results.folders import Result
from lomar.serving.export import export

BRIEF = ("trainer.max_steps=2", "batch_size=2", "report=false", "logger=csv")
FORTNIGHT = [job for date in dates_from("2026-03-01", 14) for job in day_of_jobs(date)]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    log = frame_of([job for date in dates_from("2026-03-01", 14) for job in jobs_before(date, "10:30")])
    settings = {"timezone": "Europe/Berlin", "duration_unit": "min", "until": "10:30", "rho": 0.3} | QUICK
    return lomar.train(log, staff_table(), tmp_path_factory.mktemp("until") / "run", **settings).folder


def on_the_clock(date, time):
    return datetime.datetime.fromisoformat(f"{date} {time}").replace(tzinfo=BERLIN)


def jobs_before(date, time):
    """One job comes before any clock change, and the others in a rush that stops just short of this time."""
    first, *rush = day_of_jobs(date, 40)
    end = on_the_clock(date, time).astimezone(datetime.UTC)
    starts = (end - datetime.timedelta(minutes=4 * left) for left in range(len(rush), 0, -1))
    return [first, *(job._replace(instant=start) for job, start in zip(rush, starts, strict=True))]


def margins(jobs, moves, until):
    """Of a guard that is told the end as a number, and is given our moves and the expert's."""
    guard = Guard(list(STAFF.values()), 120, 0.3, item_names=list(STAFF), d_min=1200, until=until)
    return [
        guard.step(job.weights, ours, theirs, job.instant.timestamp(), 60 * job.minutes).margin
        for job, (ours, theirs) in zip(jobs, moves, strict=True)
    ]


def test_each_day_has_its_own_end_in_a_matcher_a_table_and_a_journal(model, capsys):
    days = {date: jobs_before(date, "10:30") for date in ("2026-03-29", "2026-07-01", "2026-10-25")}
    frame_of([job for jobs in days.values() for job in jobs]).to_csv("log.csv", index=False)
    run("match", model, "log.csv")
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))

    matcher = Matcher.load(model)
    for date, jobs in days.items():
        decided = [(matcher.step(**job.request()), matcher.expert_move) for job in jobs]
        names = dict(enumerate(matcher.item_names))
        moves = [(decision.name, names.get(theirs)) for decision, theirs in decided]
        expected = margins(jobs, moves, on_the_clock(date, "10:30").timestamp())
        assert [decision.margin for decision, _ in decided] == pytest.approx(expected)
        assert expected != pytest.approx(margins(jobs, moves, on_the_clock(date, "11:30").timestamp()))
        assert [float(row["margin"]) for row in rows if row["episode"] == date] == pytest.approx(expected)

        requests = [job.request() for job in jobs]
        answers = ask(Matcher.load(model), *requests[:-5], state=date) + ask(
            Matcher.load(model), *requests[-5:], state=date
        )
        assert [answer["margin"] for answer in answers] == pytest.approx(expected)
        with pytest.raises(ValueError, match=r"cannot run on .*dataset\.until"):
            matcher.reset(keep_running=True)
        matcher.reset()


def test_the_server_refuses_a_late_arrival_and_its_export_and_refit_keep_the_end(model, capsys):
    today = jobs_before("2026-10-25", "10:30")
    next_days = jobs_before("2026-10-26", "10:30") + jobs_before("2026-10-27", "10:30")
    with server(model, port := free_port(), "--reset-at", "00:00"):
        assert {call(port, "/streams/a/arrivals", job.request())[0] for job in today} == {200}
        assert call(port, "/model")[1]["until"] == "10:30"
        before = call(port, "/streams/a")
        status, answer = call(port, "/streams/a/arrivals", today[-1].request(time="2026-10-25T09:30:00Z"))
        assert (status, "not before until=10:30 on 2026-10-25," in answer["error"]) == (400, True)
        assert call(port, "/streams/a") == before
        assert {call(port, "/streams/a/arrivals", job.request())[0] for job in next_days} == {200}
    run("export", "state", "-o", "out")
    printed = capsys.readouterr().out

    refitted = lomar.refit(model, "out", out="refitted", verbose=False).matcher()
    with pytest.raises(ValueError, match="not before until=10:30"):
        refitted.step(**today[0].request(time="2026-12-01 10:30"))
    frame_of(jobs_before("2026-12-01", "10:40")).to_csv("late.csv", index=False)
    for command in ("match", "refit"):
        flags = ["-o", "none"] * (command == "refit")
        assert "of episode '2026-12-01' does not come before dataset.until=10:30" in refusal(
            command, model, "late.csv", *flags
        )

    run("train", *shlex.split(printed.rpartition("Train with: lomar train")[2]), *BRIEF, "hydra.run.dir=next")
    with pytest.raises(ValueError, match="not before until=10:30 on 2026-12-01"):
        Matcher.load("next").step(**today[0].request(time="2026-12-01 19:00"))


def test_a_new_end_must_be_accepted_and_the_cycle_leaves_out_days_without_it(model):
    log = frame_of([job for date in dates_from("2026-03-01", 14) for job in jobs_before(date, "10:30")])
    settings = {"timezone": "Europe/Berlin", "duration_unit": "min", "rho": 0.3} | QUICK
    endless = lomar.train(log, staff_table(), "endless", **settings).folder
    late, early = jobs_before("2026-04-01", "15:00"), jobs_before("2026-04-02", "10:30")
    reset = {"reset": True, "keep_running": False}
    ask(Matcher.load(endless), *(job.request() for job in late), reset)

    with pytest.raises(ValueError, match=r"until=10:30, not inf.*--accept times"):
        ask(Matcher.load(model))
    ask(Matcher.load(model), accept=["times"])
    with pytest.raises(ValueError, match="Wait until the present one has finished a day"):
        export(Path("state"), Path("none"), finished=True, latest=14)
    ask(Matcher.load(model), *(job.request() for job in early), reset)
    assert export(Path("state"), Path("out"), finished=True, latest=14).episodes == 1
    lomar.refit(model, "out", out="refitted", verbose=False)


def logged(jobs, **settings):
    frame_of(jobs).to_csv("log.csv", index=False)
    staff_table().to_csv("items.csv", index=False)
    return Logged("log.csv", "items.csv", duration_unit="min", **settings)


def test_a_night_ends_on_the_next_date_and_no_shift_passes_its_end():
    nights = [job._replace(instant=job.instant - datetime.timedelta(hours=5)) for job in FORTNIGHT]
    dataset = logged(nights, day_starts=12, until="05:30")
    left = [
        (on_the_clock((job.local + datetime.timedelta(hours=12)).date(), "05:30") - job.local).seconds for job in nights
    ]
    assert (dataset.problem.until - dataset.edges.time).tolist() == left

    rng = np.random.default_rng(0)
    for own in (dataset, logged(nights, day_starts=12, until="05:30", shift="double", test_share=0.5)):
        days = own.test(range(own.test_size))
        assert days.edges.time.max() < own.problem.until
        assert set(SHIFTS["double"].of(days, rng).edges.time) == set(days.edges.time)
    assert days.edges.lengths.mean() > 50


def test_an_end_that_is_untrue_or_means_nothing_is_refused():
    for settings, cause in (
        ({"until": "10:00"}, "of episode '2026-03-02' does not come before"),
        ({"until": "10:30", "keep_running": True}, "voids the promise"),
        ({"until": "10:30", "columns": {"duration": "none"}}, "has no durations"),
        ({"until": 630}, "a time of day such as"),
    ):
        with pytest.raises(ValueError, match=cause):
            logged(FORTNIGHT, **settings)
    with pytest.raises(ValueError, match="a number, as the log's times are"):
        Rentals(3, 20, 2, days=5, until="22:00")
    assert Rentals(3, 20, 2, days=5, until=24).problem.until == 24
    assert Rentals(3, 20, 2, days=5).problem.until == math.inf


def test_the_suggestion_comes_from_the_days_before_the_test():
    """Long jobs come within one busy hour of each day, so the guard binds until the end."""
    days = {date: day_of_jobs(date, 60) for date in dates_from("2026-03-01", 20)}
    jobs = [
        job._replace(instant=on_the_clock(date, "09:00") + datetime.timedelta(minutes=minute))
        for date, own in days.items()
        for minute, job in enumerate(own)
    ]
    log = frame_of([*jobs, *jobs_before("2026-03-21", "15:00")])
    (sentence,) = lomar.inspect(log, staff_table(), duration_unit="min").suggestions
    assert "dataset.until=10:00:" in sentence
    trained = lomar.train(log, staff_table(), "run", duration_unit="min", rho=0.3, allow_rule=False, **QUICK)
    assert any("With dataset.until=10:00, this model earns" in own for own in verdict(Result.read(trained.folder)))
