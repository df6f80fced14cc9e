"""The units, zones and forms in which a log may give its times and durations."""

import datetime
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers.jobs import BERLIN, Job, dates_from, day_of_jobs, frame_of, staff_table

import lomar
from lomar import read_table
from lomar.data.tables.notes import noted

JOBS = [job for date in dates_from("2026-05-04", 4) for job in day_of_jobs(date, 8)]
SECONDS = np.repeat([60.0 * job.minutes for job in JOBS], 3)


def naive(job):
    return job.local.replace(tzinfo=None)


def heard(log, items=None, **options):
    with noted() as warnings:
        return read_table(log, items, **options), " ".join(warnings)


def saved(frame, name="log.csv"):
    Path(name).parent.mkdir(exist_ok=True)
    frame.to_csv(name, index=False)
    return name


def workbook(frame):
    from openpyxl import Workbook

    book = Workbook()
    for row in (frame.columns, *frame.astype(object).itertuples(index=False)):
        book.active.append([cell.to_pytimedelta() if isinstance(cell, pd.Timedelta) else cell for cell in row])
    book.save("log.xlsx")
    return "log.xlsx"


def span(job):
    return datetime.timedelta(minutes=job.minutes)


def test_seconds_beside_dates_are_read_without_a_doubt_and_said():
    table, said = heard(saved(frame_of(JOBS, naive, duration=lambda job: 60 * job.minutes)))
    assert (table.edges.duration.tolist(), said) == (SECONDS.tolist(), "")
    assert "Jobs last from 20 minutes to 2 hours" in table.describe()


@pytest.mark.parametrize(("unit", "seconds"), [("min", 60), ("h", 3600), ("d", 86400), ("ms", 1e-3), ("us", 1e-6)])
def test_bare_numbers_in_another_unit_get_a_warning_until_it_is_given(unit, seconds):
    log = saved(frame_of(JOBS, naive, duration=lambda job: float(f"{60 * job.minutes / seconds:.15g}")))
    assert "duration_unit" in heard(log)[1]
    table, said = heard(log, duration_unit=unit)
    assert (table.edges.duration.tolist(), said) == (SECONDS.tolist(), "")


@pytest.mark.parametrize("header", ["duration_min", "Duration (minutes)", "minutesBooked"])
def test_a_header_may_name_the_unit(header):
    table, said = heard(frame_of(JOBS, naive, **{header: lambda job: job.minutes}), columns={"duration": header})
    assert (table.edges.duration.tolist(), said) == (SECONDS.tolist(), "")


def test_a_header_that_only_seems_to_name_a_unit():
    log = frame_of(JOBS, naive, min_duration=lambda job: 60 * job.minutes)
    assert read_table(log, columns={"duration": "min_duration"}).edges.duration.tolist() == SECONDS.tolist()


def test_a_unit_that_changes_between_files_or_days_is_named():
    saved(frame_of(JOBS[:16], naive, duration=lambda job: 60 * job.minutes), "logs/spring.csv")
    saved(frame_of(JOBS[16:], naive), "logs/summer.csv")
    assert "seconds in summer.csv" in heard("logs", duration_unit="s")[1]
    log = frame_of(JOBS, naive, duration=lambda job: job.minutes * (1 if job.local.day == 7 else 60))
    assert "seconds in the episode '2026-05-07'" in heard(log)[1]


def test_a_duration_with_a_unit_is_held_in_that_of_the_times():
    milliseconds = frame_of(JOBS, lambda job: int(1000 * job.instant.timestamp()), duration=span)
    assert read_table(milliseconds).edges.duration.tolist() == (1000 * SECONDS).tolist()
    assert "seems short" in heard(milliseconds.assign(duration=SECONDS))[1]
    hours = frame_of(JOBS[:8], lambda job: job.local.hour + job.local.minute / 60, duration=span)
    for log in (hours, workbook(hours)):
        with pytest.raises(ValueError, match="time_unit"):
            read_table(log)
        assert read_table(log, time_unit="h").edges.duration.tolist() == (SECONDS[:24] / 3600).tolist()


TEXTS = {
    "stopwatch": lambda m: f"{m // 60:02}:{m % 60:02}:00",
    "ISO": lambda m: f"PT{m // 60}H{m % 60}M",
    "a unit": lambda m: f"{m} min",
    "several units": lambda m: f"{m // 60}h {m % 60}m 0s",
    "words": lambda m: f"{m // 60} hours and {m % 60} minutes",
    "pandas": lambda m: str(pd.Timedelta(minutes=m)),
    "Python": lambda m: str(datetime.timedelta(minutes=m)),
    "fractions": lambda m: f"{m / 60:.15g} h".replace(".", ","),
    "some bare": lambda m: f"{m} min" if m % 20 else 60 * m,
}


@pytest.mark.parametrize("form", TEXTS)
def test_durations_as_text(form):
    table, said = heard(saved(frame_of(JOBS, naive, duration=lambda job: TEXTS[form](job.minutes))))
    assert (table.edges.duration.tolist(), said) == (SECONDS.tolist(), "")


def test_two_numbers_and_a_colon_are_asked_about():
    log = frame_of(JOBS, naive, duration=lambda job: f"{job.minutes // 60}:{job.minutes % 60:02}")
    with pytest.raises(ValueError, match="hours or with minutes"):
        read_table(log)
    assert read_table(log, duration_unit="h").edges.duration.tolist() == SECONDS.tolist()
    assert read_table(log, duration_unit="min").edges.duration.tolist() == (SECONDS / 60).tolist()


@pytest.mark.parametrize(
    ("text", "cause"),
    [("soon", "like 45 min"), ("P1M", "like 45 min"), ("-5 min", "like 45 min"), ("1,500 s", "decimal")],
)
def test_a_duration_that_cannot_be_read_names_its_line(text, cause):
    log = frame_of(JOBS, naive, duration=lambda job: text if job is JOBS[1] else "45 min")
    with pytest.raises(ValueError, match=f"line 5: .*{cause}"):
        read_table(saved(log))


TYPED = {
    "duration": lambda seconds: pa.array(1000 * seconds, pa.duration("ms")),
    "time of day": lambda seconds: pa.array(10**6 * seconds).cast(pa.time64("us")),
    "Parquet's interval": lambda seconds: pa.array(
        [struct.pack("<3I", 0, 0, 1000 * s) for s in seconds], pa.binary(12)
    ),
    "Arrow's interval": lambda seconds: pa.array(
        [(0, 0, 10**9 * s) for s in seconds.tolist()], pa.month_day_nano_interval()
    ),
}


@pytest.mark.parametrize("kind", TYPED)
def test_typed_durations_in_the_log_and_as_d_min(kind):
    log = pa.table(frame_of(JOBS, naive).drop(columns="duration")).append_column(
        "duration", TYPED[kind](SECONDS.astype(int))
    )
    items = pa.table({"item": ["ada"], "d_min": TYPED[kind](np.array([1200]))})
    table = read_table(log, items)
    assert (table.edges.duration.tolist(), table.limits["ada"]["d_min"]) == (SECONDS.tolist(), 1200)


def test_an_interval_of_months_is_refused():
    months = pa.array([struct.pack("<3I", 1, 0, 0)] * len(SECONDS), pa.binary(12))
    with pytest.raises(ValueError, match="counts months"):
        read_table(pa.table(frame_of(JOBS, naive).drop(columns="duration")).append_column("duration", months))


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_workbook_with_elapsed_times(decimal):
    log = frame_of(JOBS, naive, duration=lambda job: span(job) + datetime.timedelta(seconds=0.5))
    assert read_table(workbook(log), decimal=decimal).edges.duration.tolist() == (SECONDS + 0.5).tolist()


def test_a_cost_that_is_a_span_of_time_still_counts_in_seconds():
    log = frame_of(JOBS, naive, cost=span).drop(columns="weight")
    for own in (log, workbook(log)):
        assert read_table(own, unserved_cost=9000).edges.weight.tolist() == (9000 - SECONDS).tolist()


def test_d_min_has_the_unit_of_the_durations_or_its_own():
    for d_min in (20, "20 min", "00:20:00"):
        table = read_table(frame_of(JOBS), staff_table().assign(d_min=d_min), duration_unit="min")
        assert table.limit("d_min", 0).tolist() == [1200] * 4


def instants_of(jobs):
    return [job.instant.timestamp() for job in jobs]


@pytest.mark.parametrize("date", ["2026-03-29", "2026-10-25", "2040-07-01"])
def test_places_are_held_by_the_instant_and_days_go_by_the_local_clock(date):
    jobs = day_of_jobs(date, 60)
    typed = frame_of(jobs, lambda job: job.instant)
    typed = pa.table(typed).set_column(3, "time", pa.array(typed.time).cast(pa.timestamp("us", "Europe/Berlin")))
    for log, zone in ((frame_of(jobs), None), (typed, None), (frame_of(jobs, naive), "Europe/Berlin")):
        table = read_table(log, duration_unit="min", timezone=zone)
        assert (table.edges.time.tolist(), table.episode_names) == (instants_of(jobs), [date])
        assert table.times.values.tolist() == [naive(job).replace(tzinfo=datetime.UTC).timestamp() for job in jobs]


def test_the_offsets_of_several_places_go_by_the_commonest():
    def elsewhere(job):
        return (
            job.instant.astimezone(datetime.timezone(datetime.timedelta(hours=-8))) if job.minutes < 40 else job.local
        ).isoformat()

    table, said = heard(frame_of(JOBS, elsewhere), duration_unit="min")
    assert table.digest() == read_table(frame_of(JOBS), duration_unit="min").digest()
    assert "several places" in said


def test_days_in_utc_get_a_hint_and_a_zone_cuts_them():
    for time in (lambda job: job.instant.isoformat(), lambda job: job.instant.timestamp()):
        log = frame_of(JOBS, time, duration=span)
        assert "day_starts" in heard(log)[1]
        table, said = heard(log, timezone="Europe/Berlin")
        assert (table.lengths, table.edges.time.tolist(), said) == ([8] * 4, instants_of(JOBS), "")


def test_zones_that_are_not_known():
    log = pa.table(frame_of(JOBS, lambda job: job.instant, duration=span))
    log = log.set_column(3, "time", log["time"].cast(pa.timestamp("us", "Mars/Olympus")))
    with pytest.raises(ValueError, match=r"'Mars/Olympus'.*timezone"):
        read_table(log)
    assert read_table(log, timezone="Europe/Berlin").edges.time.tolist() == instants_of(JOBS)
    for option in ({"timezone": "Mars/Olympus"}, {"duration_unit": "fortnights"}, {"time_unit": "m"}):
        with pytest.raises(ValueError, match=f"{next(iter(option))}=.* is not allowed"):
            read_table(frame_of(JOBS), **option)


def test_an_episode_column_in_a_zone_keeps_its_dates_after_2037():
    days = pa.array(
        [datetime.datetime(2040, 7, day, tzinfo=BERLIN) for day in (1, 2)], pa.timestamp("s", "Europe/Berlin")
    )
    assert read_table(pa.table({"episode": days, "arrival": [1, 2], "x": [1, 1]})).episode_names == [
        "2040-07-01",
        "2040-07-02",
    ]


def test_stays_that_outlast_their_day_get_a_warning():
    log = frame_of(JOBS, naive, duration=lambda job: "3 nights")
    assert "24 of 32 arrivals outlast their episode" in str(lomar.inspect(log))
    assert "outlast" not in str(lomar.inspect(log, period="month"))


ENDS = {
    "offsets": (lambda job: job.local.isoformat(), lambda job: job.end.isoformat(), None),
    "local": (naive, lambda job: job.end.astimezone(BERLIN).replace(tzinfo=None), "Europe/Berlin"),
    "epoch": (lambda job: job.instant.timestamp(), lambda job: job.end.timestamp(), "Europe/Berlin"),
}


@pytest.mark.parametrize("form", ENDS)
def test_an_end_in_place_of_a_duration_through_a_clock_change(form):
    (time, end, zone), jobs = ENDS[form], day_of_jobs("2026-03-29")
    table = read_table(saved(frame_of(jobs, time, done=end)), columns={"end": "done"}, timezone=zone)
    assert table.edges.duration[::3].tolist() == [60 * job.minutes for job in jobs]


def test_an_end_in_the_repeated_hour_and_an_end_among_durations_get_warnings():
    log = pd.DataFrame({"arrival": [1], "time": ["2026-10-25 01:50"], "end": ["2026-10-25 02:10"], "x": 1})
    table, said = heard(log, columns={"end": "end"}, timezone="Europe/Berlin")
    assert (table.edges.duration.tolist(), "an hour that came twice" in said) == ([1200], True)
    slip = frame_of(JOBS, duration=lambda job: job.end.timestamp() if job is JOBS[1] else job.minutes)
    assert "as long as a usual one; it is on row" in heard(slip, duration_unit="min")[1]


def test_ends_past_midnight_and_bad_ends():
    log = pd.DataFrame({"arrival": [1, 2], "time": ["23:00", "23:50"], "end": ["23:30", "00:20"], "x": 1})
    assert read_table(log, columns={"end": "end"}).edges.duration.tolist() == [1800, 1800]
    log = frame_of(JOBS, naive, done=lambda job: naive(job) - span(job))
    with pytest.raises(ValueError, match=r"row 0: the end .* is before the job's time"):
        read_table(log, columns={"end": "done"})
    with pytest.raises(ValueError, match="not written as the times are"):
        read_table(log.assign(done=5), columns={"end": "done"})


def test_columns_that_may_hold_durations_are_pointed_out():
    ends = frame_of(JOBS, naive, end_time=lambda job: naive(job) + span(job))
    table, said = heard(ends, staff_table())
    assert (len(table.edges.duration), "columns.end=end_time" in said, "d_min is not used" in said) == (0, True, True)
    assert heard(ends, staff_table(), columns={"duration": "none"})[1] == ""
    assert "columns.duration=tripduration" in heard(frame_of(JOBS, naive, tripduration=lambda job: 1))[1]
    with pytest.raises(ValueError, match=r"columns\.end="):
        read_table(saved(ends), columns={"duration": "end_time"})
    epoch = frame_of(JOBS, lambda job: job.instant.timestamp(), done=lambda job: job.end.timestamp())
    assert "columns.end=done" in heard(epoch, columns={"duration": "done"})[1]


def test_capacities_by_day():
    log, dates = frame_of(JOBS, duration=span), [str(date) for date in dates_from("2026-05-04", 4)]
    items = pd.DataFrame({"date": dates, "item": "ada", "capacity": [7, 8, 9, 10]})
    with pytest.raises(ValueError, match="name the column of the days `episode`"):
        read_table(log, items)
    assert read_table(log, items, columns={"episode": "date"}).capacities.max(1).tolist() == [7, 8, 9, 10]
    with pytest.raises(ValueError, match="line 3: the capacity of 'ada' is empty"):
        read_table(log, saved(items.rename(columns={"date": "episode"}).assign(capacity=[7, None, 9, 10])))


def test_forbidden_costs():
    log = pd.DataFrame({"arrival": [1, 2], "a": [4, np.inf], "b": [np.inf, 0]})
    long = log.melt("arrival", var_name="item", value_name="cost")
    for own in (log, long, saved(log), saved(long, "long.csv")):
        assert read_table(own, unserved_cost=30).weights.tolist() == [[[26, 0], [0, 30]]]
    for mark, advice in ((-1, "If it stands for no edge"), ("-", "leave the cell empty")):
        with pytest.raises(ValueError, match=advice):
            read_table(saved(log.astype(object).replace(np.inf, mark)), unserved_cost=30)


def test_subfolders_by_item_get_no_warning_and_an_empty_key_names_no_episode():
    for name, rows in frame_of(JOBS, duration=span).groupby("item"):
        Path("log").mkdir(exist_ok=True)
        saved(rows.drop(columns="item"), f"log/item={name}/0.csv")
    table, said = heard("log")
    assert (table.lengths, said) == ([8] * 4, "")
    Path("days").mkdir()
    for day in ("monday", "__HIVE_DEFAULT_PARTITION__"):
        saved(pd.DataFrame({"arrival": [1], "x": [1]}), f"days/day={day}/0.csv")
    with pytest.raises(ValueError, match="rows with an empty cell"):
        read_table("days")


def test_demand_is_the_most_places_that_are_wanted_at_once():
    start = datetime.datetime(2026, 5, 4, 9, tzinfo=datetime.UTC)
    jobs = [
        Job(start + datetime.timedelta(minutes=at), length, {"ada": 1})
        for at, length in ((0, 30), (10, 20), (30, 5), (99, 5))
    ]
    assert lomar.inspect(frame_of(jobs), duration_unit="min").episodes[0].demand == 2
