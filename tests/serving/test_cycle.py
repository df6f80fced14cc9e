"""The nightly cycle on a real server, and the exports that it lives on."""

import contextlib
import json
import shlex
import sqlite3
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.flights import requests
from helpers.jobs import (
    QUICK,
    STAFF,
    assert_never_double_booked,
    dates_from,
    day_of_jobs,
    frame_of,
    staff_table,
    train_on_jobs,
)
from helpers.serving import ask, call, free_port, server
from support import code_blocks, metrics, refusal, run

import lomar
from lomar import Matcher, read_table
from lomar.model import Model
from lomar.runs import cycle
from lomar.serving.export import export
from lomar.serving.newcomers import GONE_AFTER

(DOCUMENTED,) = (block for block in code_blocks("docs/operating.md", "sh") if block.startswith("lomar cycle"))
NEXT = {"reset": True}


@contextlib.contextmanager
def serving(model):
    """Gives the port, and the words of the documented command for it."""
    Path("current").symlink_to(model)
    with server("current", port := free_port()):
        yield port, [*shlex.split(DOCUMENTED, comments=True)[2:], "--url", f"http://127.0.0.1:{port}"]


def sent(port, jobs, stream="depot"):
    answers = [call(port, f"/streams/{stream}/arrivals", job.request()) for job in jobs]
    assert {status for status, _ in answers} == {200}, answers
    return [answer["name"] for _, answer in answers]


def earned(model, days):
    matcher, total = Matcher.load(model), 0.0
    for jobs in days:
        matcher.reset(STAFF)
        total += sum(matcher.step(**job.request()).gain for job in jobs)
    return total


def test_thirty_nights_with_a_stub_a_sick_day_a_new_hire_and_a_clock_change(dispatcher):
    stub, sick, hired, staff = 4, 8, 12, dict(STAFF)
    with serving(dispatcher) as (port, words):
        for night, date in enumerate(dates_from("2026-03-15", 30)):  # the clocks change on the 29th
            staff |= {"eve": 2} if night == hired else {}
            working = {name: places for name, places in staff.items() if (name, night) != ("ben", sick)}
            if night in (sick, hired):
                reset = {"capacity": working}
                if night == hired:
                    status, answer = call(port, "/streams/depot/reset", reset)
                    assert (status, '"new_items": true' in answer["error"]) == (400, True)
                assert call(port, "/streams/depot/reset", reset | {"new_items": True})[0] == 200
            jobs = day_of_jobs(date, staff=staff)[: 2 if night == stub else None]
            names = sent(port, jobs)
            assert_never_double_booked(jobs, names, working)
            assert night == stub or set(filter(None, names)) == set(working)

            run("cycle", *words)
            model = call(port, "/model")[1]
            assert {item["name"]: item["capacity"] for item in model["items"]} == staff
            assert (model["n_arrivals"], model["waiting"]) == (30, [])
            assert metrics("current")["refit"]["days"] == 12 + night + (night < stub)
        past = call(port, "/streams/depot/episodes")[1]["episodes"]
    assert len({own["model"] for own in past if own["arrivals"]}) >= 29  # the stub teaches nothing
    assert metrics("current")["refit"]["stubs"] == [f"depot/{stub}"]
    later = [day_of_jobs(date) for date in dates_from("2026-06-01", 60)]
    assert earned(sorted(Path("models").iterdir())[0], later) > 0.99 * earned(dispatcher, later)


def test_streams_with_hires_of_their_own_keep_them(dispatcher):
    with serving(dispatcher) as (port, words):
        staff = {"depot": STAFF | {"eve": 2, "finn": 3}, "annex": STAFF | {"eve": 2, "gus": 4}}
        for stream, capacity in staff.items():
            call(port, f"/streams/{stream}/reset", {"capacity": capacity, "new_items": True})
        for date in dates_from("2026-03-15", 3):
            for number, (stream, capacity) in enumerate(staff.items()):
                assert {
                    own["name"]: own["capacity"] for own in call(port, f"/streams/{stream}/room")[1]["items"]
                } == capacity
                sent(port, day_of_jobs(date, staff=capacity, seed=number), stream)
            run("cycle", *words, "--reset", "annex")
        assert [own["name"] for own in call(port, "/model")[1]["items"]][4:] == ["eve"]


def test_the_export_of_a_model_with_a_period_keeps_its_episodes():
    model = train_on_jobs("run", period="8h")
    ask(Matcher.load(model), *(job.request() for job in day_of_jobs("2026-03-20")))
    export(Path("state"), Path("out"))
    assert lomar.refit(model, "out", out="new", verbose=False).metrics["refit"]["last"] == "lomar-match/0"


def test_a_hire_keeps_its_capacity_though_training_gave_all_items_one():
    model = train_on_jobs("run", capacity=3)
    staff = dict.fromkeys(STAFF, 3) | {"eve": 1}
    jobs = (job.request() for job in day_of_jobs("2026-03-20", staff=staff))
    ask(Matcher.load(model), NEXT | {"capacity": staff, "new_items": True}, *jobs)
    export(Path("state"), Path("out"))
    assert lomar.refit(model, "out", out="new", new_items=True, verbose=False).matcher().room == [3, 3, 3, 3, 1]


def overprice(model):
    model.policy.shares.fill_(1)
    for rule in (model.policy.renting, model.baselines["time_prices"], model.baselines["load_prices"]):
        rule.tuned[:2] = 50
    vars(model).update(plays=None, adviser=model.policy)


def test_any_failure_leaves_the_old_model_serving(dispatcher, monkeypatch):
    def assert_stopped(cause, *words):
        assert cause in refusal("cycle", *words)
        assert (Path("current").readlink(), call(port, "/model")[1]["id"]) == (dispatcher, served)

    with serving(dispatcher) as (port, words):
        served = call(port, "/model")[1]["id"]
        assert_stopped("404", *words)
        call(port, "/streams/depot/reset", {})
        assert_stopped("no finished episode", *words)
        assert not list(Path().glob("models/*"))
        sent(port, day_of_jobs("2026-03-15"))
        assert_stopped("No server answers", *words, "--url", f"http://127.0.0.1:{free_port()}")
        assert_stopped("is not a link", dispatcher, *words[1:])

        Path("other").symlink_to(dispatcher)
        assert_stopped("was not started on other", "other", *words[1:])
        assert Path("other").readlink() == dispatcher

        def spoiled(change):
            def refit(*arguments, refit=cycle.refit, **options):
                change((done := refit(*arguments, **options)).new)
                return done

            return refit

        with monkeypatch.context() as patch:
            patch.setattr(cycle, "refit", spoiled(overprice))
            assert_stopped("the old one serves on", *words)
        with monkeypatch.context() as patch:
            patch.setattr(cycle, "refit", spoiled(lambda model: model.config.update(rho=0.5)))
            assert_stopped("409", *words)
        run("cycle", *words)
        assert call(port, "/model")[1]["id"] != served
        assert call(port, "/streams/depot")[1]["episode"] == 1  # however often it was tried


def test_a_model_that_changes_what_clients_send_is_refused(dispatcher):
    jobs = [job for date in dates_from("2026-03-01", 5) for job in day_of_jobs(date)]
    settings = {"timezone": "Europe/Berlin", "rho": 0.0} | QUICK
    without = lomar.train(frame_of(jobs).drop(columns="duration"), staff_table(), "without", **settings).matcher()
    seconds = lomar.train(frame_of(jobs, duration=lambda job: 60 * job.minutes), None, "seconds", **settings).matcher()
    ask(Matcher.load(dispatcher), NEXT)
    for other, cause in ((without, "durations=False, not True"), (seconds, "duration_unit=s, not min")):
        with pytest.raises(ValueError, match=f"{cause}.*--accept times"):
            ask(other, NEXT, accept=["items"])
    assert ask(without, NEXT, accept=["times", "items"]) == [NEXT]


def test_another_best_rule_is_another_expert_even_for_an_earlier_releases_journal():
    model = Model.load(train_on_jobs("run", expert="best"))
    for name in ("time_prices", "load_prices"):
        model.expert.choose(model.baselines, {name: 1.0})
        model.save(f"{name}.ckpt")
    ask(Matcher.load("time_prices.ckpt"), NEXT)
    with contextlib.closing(sqlite3.connect("state")) as journal, journal:
        journal.execute("UPDATE facts SET value = json_remove(value, '$.rule', '$.times') WHERE name = 'served'")
    with pytest.raises(ValueError, match="best rule is load_prices, not time_prices"):
        ask(Matcher.load("load_prices.ckpt"), NEXT)


def odd_request(rng, names, job, hours):
    """Many of them are refused."""

    def one_of(*choices):
        return choices[rng.integers(len(choices))] if rng.random() < 0.3 else choices[0]

    weights = {
        name: one_of(rng.uniform(1, 99), 0, None, 5e-324, 100, 999, 1e18, 7, 1e999)
        for name in names
        if rng.random() < 0.7
    }
    time = job.local.hour + job.local.minute / 60 if hours else job.local.isoformat()
    other_times = 1.7e9, -3, 0, "", None, "12:30", "02/13/2026 10:00", "0001-01-01", "9999-12-31T23:59-12:00", 1e300
    duration = one_of(job.minutes, 1e999, 1e300, 10**30, 20, "2 weeks", "1:30:00", "90", 20.0000001, None)
    lasting = {name: duration if weights.get(name) is not None else one_of(None, -1, "x") for name in names}
    return {
        "weights": one_of(weights, [weights.get(name) for name in names], {}),
        "time": one_of(time, time, *other_times, int(job.instant.timestamp())),
        "duration": one_of(duration, lasting, list(lasting.values()), {"ada": duration}),
        "id": one_of(None, "\ud800", int(rng.integers(10**9)), "Total"),
    }


@pytest.mark.parametrize("kind", ["durations", "costs and durations", "dates", "hours"])
def test_whatever_the_server_accepts_exports_and_refits(kind):
    jobs = [job for date in dates_from("2026-03-01", 8) for job in day_of_jobs(date)]
    log, lasts = (
        frame_of(jobs, duration=lambda job: job.minutes, episode=lambda job: job.local.day),
        "durations" in kind,
    )
    if kind == "hours":
        log["time"] = [job.local.hour + job.local.minute / 60 for job in jobs for _ in job.weights]
    settings = {"duration_unit": "min", "unserved_cost": 100 if "costs" in kind else None} | QUICK
    model = lomar.train(
        log if lasts else log.drop(columns="duration"), staff_table().drop(columns="w_max"), "r", **settings
    ).folder
    rng, accepted = np.random.default_rng(len(kind)), 0
    with server(model, port := free_port()):
        for night, date in enumerate(dates_from("2026-03-26", 6)):
            for stream in ("a", "Total"):
                capacity = [None, 2**53, {"ada": 0}, STAFF | {"11.0": 1, "NA": 2, "Total": 3}][rng.integers(4)]
                assert call(port, f"/streams/{stream}/reset", {"capacity": capacity, "new_items": True})[0] == 200
                names = [item["name"] for item in call(port, f"/streams/{stream}/room")[1]["items"]]
                for job in day_of_jobs(date, int(rng.choice([2, 30, 45]))):
                    request = odd_request(rng, names, job, kind == "hours")
                    status, _ = call(
                        port, f"/streams/{stream}/arrivals", request if lasts else request | {"duration": None}
                    )
                    assert status in (200, 400, 409)
                    accepted += status == 200
            export(Path("state"), Path(f"export{night}"))
            assert (
                sum(read_table(f"export{night}/log.parquet", unserved_cost=settings["unserved_cost"]).lengths)
                == accepted
            )
            model = lomar.refit(model, f"export{night}", out=f"night{night}", new_items=True, verbose=False).folder
            assert all(tensor.isfinite().all() for tensor in Model.load(model).policy.state_dict().values())
    assert accepted > 40


def test_a_cost_that_saves_nothing_needs_no_duration():
    matcher = Matcher.load(train_on_jobs("run", unserved_cost=100))
    ask(matcher, {"weights": {"ada": 5, "ben": 999}, "time": "2026-05-04 09:00", "duration": {"ada": 30}})
    export(Path("state"), Path("out"))
    edges = read_table("out/log.parquet", unserved_cost=100).edges
    assert (edges.weight.tolist(), edges.duration.tolist()) == ([95], [1800])


def test_a_refit_and_a_new_training_keep_the_clients_way_of_writing(capsys):
    jobs = [job for date in dates_from("2026-03-09", 8) for job in day_of_jobs(date)]
    month_first = frame_of(jobs, lambda job: f"{job.local:%m/%d/%Y %H:%M}", lasts_min=lambda job: job.minutes)
    old = lomar.train(month_first, staff_table(), "old", columns={"duration": "lasts_min"}, timezone="+01:00", **QUICK)
    for date in dates_from("2026-02-03", 3):
        ask(old.matcher(), *(job.request(time=f"{job.local:%m/%d/%Y %H:%M}") for job in day_of_jobs(date)), NEXT)
    run("export", "state", "-o", "out")
    run(
        "train",
        *shlex.split(capsys.readouterr().out.rpartition("lomar train")[2]),
        "trainer.max_steps=1",
        "report=false",
        "logger=csv",
        "hydra.run.dir=new",
    )
    for model in (lomar.refit(old, "out/log.parquet", out="refitted", verbose=False).folder, "new"):
        (matcher := Matcher.load(model)).step({}, time="04/03/2026 09:00", duration=30)
        assert (matcher.day, matcher.time_form) == ("2026-04-03", old.matcher().time_form)


def test_the_usual_items_of_an_export_do_not_keep_a_sick_day(dispatcher):
    def day(date):
        return [job.request() for job in day_of_jobs(date)]

    absent = STAFF | {"ben": 0}
    matcher = Matcher.load(dispatcher, capacity=absent)  # as if its log had ended with ben's sick day
    ask(matcher, *(own for date in dates_from("2026-05-04", 3) for own in (NEXT | {"capacity": STAFF}, *day(date))))
    ask(matcher, NEXT | {"capacity": STAFF | {"ada": 0}}, *day("2026-05-07"))
    assert export(Path("state"), Path("out")).items == "usual-items.parquet"
    assert dict(pd.read_parquet("out/usual-items.parquet")[["item", "capacity"]].values.tolist()) == STAFF


def test_items_that_are_gone_are_let_go_and_no_other_moves(trained):
    matcher, fresh, days = Matcher.load(trained(), new_items=True), 10, 40
    for day in range(days):
        names = ["stayer", *(f"{day}-{number}" for number in range(fresh))]
        _, stayer, _ = ask(
            matcher, NEXT | {"capacity": dict.fromkeys(names, 1)}, {"stayer": 0.9}, dict.fromkeys(names, 0.5)
        )
        assert (stayer["item"], stayer["name"]) in ((4, "stayer"), (None, None))
    run("export", "state", "-o", "out", "--finished")
    assert len(pd.read_parquet("out/items.parquet")) < 3 * days * fresh
    refitted = lomar.refit(trained(), "out", out="new", new_items=True, verbose=False).matcher(new_items=True)
    assert refitted.item_names[4:] == ["stayer"]
    assert ask(refitted, NEXT) == [NEXT]  # no position has moved

    run("prune", "state", "--before", "2999-01-01")
    with contextlib.closing(sqlite3.connect("state")) as journal:
        held = [len(json.loads(state)["new_items"]) for (state,) in journal.execute("SELECT state FROM episodes")]
    assert held == [0] * days + [(GONE_AFTER + 1) * fresh]
    assert (refitted.problem.capacity[:4] == matcher.problem.capacity[:4]).all()


@pytest.mark.slow
def test_a_model_with_bundles_keeps_them_through_the_night(bundled):
    with serving(bundled) as (port, words):
        before = call(port, "/model")[1]["id"]
        for _, day in requests(range(20, 22)).groupby("episode"):
            for _, own in day.groupby("arrival"):
                request = {"weights": dict(zip(own.item, own.weight, strict=True))}
                assert call(port, "/streams/depot/arrivals", request)[0] == 200
            run("cycle", *words)
        assert call(port, "/model")[1]["id"] != before
    assert metrics("current")["refit"]["days"] == 17 + 2
    assert Model.load("current").problem.plain() == Model.load(bundled).problem.plain()
