"""Invented days of jobs for a few technicians in Berlin, and the bookkeeping that judges what was done with them."""

import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

import lomar

BERLIN = ZoneInfo("Europe/Berlin")
STAFF = {"ada": 1, "ben": 2, "cem": 1, "dora": 1}  # with their places
QUICK = {"max_steps": 2, "batch_size": 4, "threads": 1, "report": False, "verbose": False}


class Job(NamedTuple):
    instant: datetime.datetime  # in UTC
    minutes: int
    weights: dict[str, float]

    @property
    def local(self):
        return self.instant.astimezone(BERLIN)

    @property
    def end(self):
        return self.instant + datetime.timedelta(minutes=self.minutes)

    def request(self, **changes):
        return {"weights": self.weights, "time": self.local.isoformat(), "duration": self.minutes} | changes


def day_of_jobs(date, count=30, staff=STAFF, seed=0):
    """From half past midnight on, so that a clock change falls among them. Many begin just as another ends."""
    date = datetime.date.fromisoformat(str(date))
    rng = np.random.default_rng([seed, date.toordinal()])
    start = datetime.datetime.combine(date, datetime.time(0, 30), BERLIN).astimezone(datetime.UTC)
    jobs = []
    for slot in np.sort(rng.choice(60, count, replace=False)).tolist():
        minutes, rate = 10 * int(rng.integers(2, 13)), rng.uniform(0.2, 1)
        near = rng.choice(list(staff), 3, replace=False).tolist()
        weights = {name: round(minutes * rate * 0.9**rank, 2) for rank, name in enumerate(near)}
        jobs.append(Job(start + datetime.timedelta(minutes=10 * slot), minutes, weights))
    return jobs


def dates_from(first, count):
    return [datetime.date.fromisoformat(first) + datetime.timedelta(days=day) for day in range(count)]


def frame_of(jobs, time=lambda job: job.local.isoformat(), **columns):
    """In long form. Each column is a function of a job; by default there is a `duration` in minutes."""
    columns = {"time": time} | (columns or {"duration": lambda job: job.minutes})
    cells = [{name: write(job) for name, write in columns.items()} for job in jobs]
    rows = [
        {"arrival": number, "item": name, "weight": weight} | cells[number]
        for number, job in enumerate(jobs)
        for name, weight in job.weights.items()
    ]
    return pd.DataFrame(rows)


def staff_table():
    return pd.DataFrame({"item": list(STAFF), "capacity": list(STAFF.values()), "w_max": 120, "d_min": 20})


def train_on_jobs(folder, **settings):
    """On a fortnight in March, with durations in minutes."""
    jobs = [job for date in dates_from("2026-03-01", 14) for job in day_of_jobs(date)]
    settings = {"timezone": "Europe/Berlin", "duration_unit": "min", "rho": 0.0} | QUICK | settings
    return lomar.train(frame_of(jobs), staff_table(), folder, **settings).folder


def assert_never_double_booked(jobs, names, places):
    """`names` are the items that the jobs got, or None."""
    taken = [(job, name) for job, name in zip(jobs, names, strict=True) if name]
    for job, name in taken:
        busy = sum(own == name and other.instant <= job.instant < other.end for other, own in taken)
        assert busy <= places.get(name, 0), (job, name)
