"""Times and durations as clients send them: in any form, a little late, or mistyped."""

import csv
import datetime
import json
import shutil
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from helpers.jobs import QUICK, STAFF, assert_never_double_booked, day_of_jobs, frame_of, staff_table
from helpers.serving import ask, call, free_port, server
from support import ROOT, run

import lomar
from lomar import Guard, Matcher, read_table

ZONES = [ZoneInfo(name) for name in ("UTC", "America/Los_Angeles", "Asia/Kathmandu", "Pacific/Auckland")]
# Those whose names begin with a capital are objects, which JSON cannot hold.
TIMES = {
    "local with its offset": lambda job: job.local.isoformat(),
    "local": lambda job: f"{job.local:%Y-%m-%d %H:%M:%S}",
    "day first": lambda job: f"{job.local:%d.%m.%Y %H:%M}",
    "zulu": lambda job: f"{job.instant:%Y-%m-%dT%H:%M:%S}Z",
    "any zone": lambda job: job.instant.astimezone(ZONES[job.minutes // 10 % 4]).isoformat(),
    **{f"epoch {n}": lambda job, n=n: int(job.instant.timestamp()) * 10**n for n in (0, 3, 6, 9)},
    "Aware": lambda job: job.instant.astimezone(ZONES[1]),
    "Naive": lambda job: job.local.replace(tzinfo=None, fold=0),
    "Timestamp": lambda job: pd.Timestamp(job.instant),
}
DURATIONS = {
    "minutes": lambda job: job.minutes,
    "text": lambda job: f"{60 * job.minutes} s",
    "stopwatch": lambda job: str(datetime.timedelta(minutes=job.minutes)),
    "iso": lambda job: f"PT{job.minutes}M",
    "hours": lambda job: f"{job.minutes / 60:.15g}h",
    "Timedelta": lambda job: datetime.timedelta(minutes=job.minutes),
    "NumPy": lambda job: np.timedelta64(job.minutes * 60 * 10**9, "ns"),
}
UNITS = {"ns": 6e10, "us": 6e7, "ms": 6e4, "s": 60, "min": 1, "h": 1 / 60, "d": 1 / 1440}  # in a minute


def from_a_file(capsys, model, frame, *flags):
    frame.to_parquet("log.parquet")
    capsys.readouterr()
    run("match", model, "log.parquet", *flags)
    return [(row["item"] or None, float(row["gain"])) for row in csv.DictReader(capsys.readouterr().out.splitlines())]


@pytest.mark.parametrize("date", ["2026-03-29", "2026-10-25", "2040-07-01"])
def test_every_form_zone_and_unit_gives_the_same_decisions_everywhere(dispatcher, date, capsys, port):
    rng, jobs = np.random.default_rng(int(date[-2:])), day_of_jobs(date, 55)
    expected, first = from_a_file(capsys, dispatcher, frame_of(jobs)), Matcher.load(dispatcher)
    assert_never_double_booked(jobs, [name for name, _ in expected], STAFF)
    assert 15 < sum(name is not None for name, _ in expected) < 45
    progress = [(first.step(**job.request()), first.progress)[1] for job in jobs]

    for number, (form, time) in enumerate(TIMES.items()):
        unit = list(UNITS)[number % len(UNITS)]
        bare = frame_of(jobs, time, duration=lambda job, unit=unit: job.minutes * UNITS[unit])
        assert from_a_file(capsys, dispatcher, bare, "--duration-unit", unit) == expected, (form, unit)
        written = rng.choice(list(DURATIONS))
        assert from_a_file(capsys, dispatcher, frame_of(jobs, time, duration=DURATIONS[written])) == expected, form

        matcher = first.fresh()
        for job, (name, gain), passed in zip(jobs, expected, progress, strict=True):
            written = rng.choice(list(DURATIONS))
            duration = DURATIONS[written](job)
            duration = [duration, dict.fromkeys(job.weights, duration), np.array([duration] * 4)][rng.integers(3)]
            decision = matcher.step(job.weights, time=time(job), duration=duration)
            assert (decision.name, decision.gain, matcher.progress) == (name, gain, passed), (form, written)
            if form[0].islower():
                duration = DURATIONS[written if written[0].islower() else "minutes"](job)
                _, answer = call(
                    port, f"/streams/{date}-{number}/arrivals", job.request(time=time(job), duration=duration)
                )
                assert (answer["name"], answer["gain"]) == (name, gain), (form, written)
    ends = frame_of(jobs, done=lambda job: job.end.isoformat())
    assert from_a_file(capsys, dispatcher, ends, "--column", "end=done") == expected


@pytest.fixture(scope="module")
def port(dispatcher, tmp_path_factory):
    with server(dispatcher, port := free_port(), state=tmp_path_factory.mktemp("state")):
        yield port


def book(matcher, time, duration=30):
    """The expert's move on a job that only ada can do, which shows whether her one place is free."""
    matcher.step({"ada": 100}, time=time, duration=duration)
    return matcher.expert_move is not None


def test_a_late_arrival_is_decided_at_the_present_time(dispatcher):
    matcher = Matcher.load(dispatcher)
    assert book(matcher, "2026-05-04 09:00")
    matcher.step({}, time="2026-05-04 09:30", duration=30)
    assert book(matcher, "2026-05-04 09:27")
    assert [book(matcher, f"2026-05-04 {time}") for time in ("09:58", "10:00")] == [False, True]


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("2062-05-04 09:10", "2062-05-04 09:10 is 13,149 days after the last arrival's, 2026-05-04 09:00.*max_ahead"),
        ("2026-05-04 08:50", "2026-05-04 08:50 is 10 minutes before the last arrival's, 2026-05-04 09:00.*max_late"),
        ("soon", "time='soon' cannot be read"),
        (None, "needs a time"),
    ],
)
def test_a_time_beyond_the_limits_is_refused_and_changes_nothing(dispatcher, time, cause):
    matcher = Matcher.load(dispatcher)
    book(matcher, "2026-05-04 09:00")
    before = matcher.state()
    with pytest.raises(ValueError, match=cause):
        book(matcher, time)
    assert matcher.state() == before
    assert [book(matcher, f"2026-05-04 {time}") for time in ("09:10", "09:30")] == [False, True]


def test_the_limits_are_settings(dispatcher):
    matcher = Matcher.load(dispatcher, max_late=15, max_ahead="2 h")
    assert [book(matcher, f"2026-05-04 {time}") for time in ("09:00", "08:45", "11:00")] == [True, False, True]
    with pytest.raises(ValueError, match="max_ahead is 2 hours"):
        book(matcher, "2026-05-04 13:01")
    with pytest.raises(ValueError, match="max_late=a while is not allowed"):
        Matcher.load(dispatcher, max_late="a while")
    guard = Guard([1], 1, 0, d_min=1, max_late=2, time_unit="min")
    guard.step([1], 0, 0, time=0, duration="10 min")
    guard.step([0], None, None, time=10, duration=1)
    assert guard.step([1], 0, 0, time=8, duration=1).item == 0


def test_a_mistyped_first_time_is_told_by_the_last_episode_even_after_a_restart(dispatcher):
    job = day_of_jobs("2026-05-04")[0]
    requests = job.request(), {"reset": True}, {"reset": True}, job.request(time="2062-05-05 09:00"), job.request()
    answers = [ask(Matcher.load(dispatcher), request)[0] for request in requests]
    assert ("2062-05-05 09:00 is" in answers[3]["error"], answers[4]["arrival"]) == (True, 1)


def test_a_reset_ends_a_first_time_that_was_mistyped_into_the_past(dispatcher):
    matcher = Matcher.load(dispatcher)
    for time in ("2026-05-04 09:00", "2025-05-05 09:00", "2026-05-05 09:10"):
        assert book(matcher, time)
        matcher.reset()


@pytest.mark.parametrize(
    "times",
    [
        ["23:50", "00:10", "00:20"],
        ["23:50:00", "2026-02-01 23:50:01", "2026-02-02 00:20"],
        ["2026-02-01 23:50", "00:10", "2026-02-01T23:20Z"],
        ["2026-10-25 02:40", "2026-10-25 02:05", "2026-10-25 02:10"],  # the clock goes back
        ["2026-03-29 01:45", "03:10", "03:15"],
        ["02/01/2026 23:50", "02/02/2026 00:10", "02/02/2026 00:20"],
    ],
)
def test_half_an_hour_through_midnight_or_a_clock_change(dispatcher, times):
    if "/" in times[0]:  # only an earlier date shows that the month comes first
        times = ["01/31/2026 12:00", *times]
    matcher, found = Matcher.load(dispatcher), []
    for time in times:
        found.append(book(matcher, time))
        matcher.restore(json.loads(json.dumps(matcher.state())))
    assert found[-3:] == [True, False, True]


def test_hours_of_no_known_unit():
    jobs = [job for day in range(10, 20) for job in day_of_jobs(f"2026-05-{day}")]
    log = frame_of(
        jobs,
        lambda job: job.local.hour + job.local.minute / 60,
        duration=lambda job: job.minutes / 60,
        episode=lambda job: job.local.day,
    )
    matcher = lomar.train(log, staff_table().assign(d_min=0.3), "r", **QUICK).matcher()
    for time, duration, cause in ((1.7e9, 1, "far beyond any"), (9, datetime.timedelta(hours=1), "time_unit")):
        with pytest.raises(ValueError, match=cause):
            book(matcher, time, duration)
    assert [book(matcher, time, 1) for time in (9.0, 8.95, 10.0)] == [True, False, True]
    with pytest.raises(ValueError, match=r"1700000000 is .* max_ahead"):
        book(matcher, 1.7e9, 1)


def test_the_export_has_the_times_at_which_arrivals_were_decided(dispatcher):
    times = ["2026-10-24T22:40Z", "02:50", "2026-10-25 02:20", "2026-10-25T01:18Z", 1792893600000]
    durations = [30, "1 h", [20, 20, 20, 20], {"ada": "PT2H"}, 1e999]
    requests = [
        {"weights": {"ada": 9}, "time": time, "duration": own} for time, own in zip(times, durations, strict=True)
    ]
    assert all("error" not in answer for answer in ask(Matcher.load(dispatcher), *requests))
    run("export", "state", "-o", "out", "--since", "2026-10-25", "--until", "2026-10-25")
    table = read_table("out/log.parquet", "out/items.parquet")
    assert (table.edges.time - table.edges.time[0]).tolist() == [60 * minutes for minutes in (0, 130, 160, 160, 200)]
    assert table.edges.duration[:4].tolist() == [1800, 3600, 1200, 7200]
    assert table.edges.duration[4] > 1e20
    assert (table.times.form.clock.zone, table.limits["ada"]["d_min"]) == ("Europe/Berlin", 1200)


def test_an_episode_that_an_earlier_release_began_replays_and_the_next_goes_by_instants():
    """That release gave ash to two jobs 15 minutes apart, as their wall clocks were 75 minutes apart."""
    stored = ROOT / "tests/formats/4/durations"
    shutil.copy(stored / "journal.sqlite", "state")

    def request(time):
        return {"weights": {"ash": 20}, "time": f"2026-03-29T{time}", "duration": 2700}

    later = [request("03:10+02:00"), {"reset": True}, request("01:50+01:00"), request("03:05+02:00")]
    answers = ask(Matcher.load(stored / "model.ckpt"), *later)
    assert [answers[0][key] for key in ("arrival", "reward", "name")] == [3, 40, None]
    assert [answer["name"] for answer in answers[2:]] == ["ash", None]
    run("export", "state", "-o", "out")
    assert lomar.refit(stored / "model.ckpt", "out", out="new", verbose=False).matcher().item_names == ["ash", "birch"]
