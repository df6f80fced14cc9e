"""Invented days of requests for seats on three flights, two of which connect."""

import numpy as np
import pandas as pd

import lomar
from helpers.jobs import QUICK

SEATS = {"AH": 4, "HB": 5, "HC": 3}
TRIPS = {
    "A-B": {"AH": 1, "HB": 1},
    "A-H": {"AH": 1},
    "H-B": {"HB": 1},
    "H-B pair": {"HB": 2},
    "A-C": {"AH": 1, "HC": 1},
    "H-C": {"HC": 1},
    "H-C group": {"HC": 3},  # which nobody asks for
}
FARE = 10  # at most, for each seat


def trips_table():
    rows = [
        (name, flight, size, FARE * sum(seats.values()))
        for name, seats in TRIPS.items()
        for flight, size in seats.items()
    ]
    return pd.DataFrame(rows, columns=["bundle", "item", "size", "w_max"])


def seats_table():
    return pd.DataFrame({"item": list(SEATS), "capacity": list(SEATS.values())})


def requests(days=range(20), count=16):
    """In long form. Each would take one trip, or either of two."""
    rows = []
    for day in days:
        rng = np.random.default_rng(day)
        for arrival in range(count):
            for name in rng.choice(list(TRIPS)[:-1], rng.integers(1, 3), replace=False).tolist():
                fare = round(rng.uniform(0.1, 1) * FARE * sum(TRIPS[name].values()), 2)
                rows.append((f"day{day}", arrival, name, fare))
    return pd.DataFrame(rows, columns=["episode", "arrival", "item", "weight"])


def offers(day):
    """The weights of each arrival, by bundle."""
    return [dict(zip(own["item"], own.weight, strict=True)) for _, own in day.groupby("arrival")]


def train_on_flights(folder, **settings):
    """The run is `folder / "run"`, and beside it lie log.csv, items.csv and bundles.csv."""
    tables = {"log": requests(), "items": seats_table(), "bundles": trips_table()}
    paths = {name: folder / f"{name}.csv" for name in tables}
    for name, table in tables.items():
        table.to_csv(paths[name], index=False)
    return lomar.train(**paths, out=folder / "run", **{"rho": 0.5} | QUICK | settings).folder
