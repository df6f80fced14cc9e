"""Manhattan's taxi trips, for one hour of each of 245 days. The cabs and their costs are invented."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from lomar.data.built import BuiltLog, BuiltTables, Day, Items
from lomar.data.download import GITHUB, Source, checksums
from lomar.errors import flag
from lomar.matching import Edges

TAXI = Source(
    checksums("taxi/"),
    "The trips are New York's of 2015, as prepared by Enders, Harrison, Pavone and Schiffer (2023); MIT licence.",
    f"{GITHUB}/tumBAIS/HybridMADRL-AMoD/dfb72d20c2e9e080db89e31c48d608c3c2e0ce29/data/data_38_large_zones",
    lambda name: "graph(dt_60s).csv" if name.name == "graph.csv" else f"trip_data/{name.name}",
)
REACH = 1000  # metres that a cab drives to a passenger: its own zone, or the next
EMPTY_COST = 0.001  # for each metre without a passenger
CABS = {False: 8, True: 3}  # in a zone, by whether they return
MINUTES = 90  # of driving that a zone has to give, where those are its places


class Manhattan:
    """The roads between the zones, and each day's trips."""

    def __init__(self, data_dir: str | None) -> None:
        (roads, *self.trips) = TAXI.fetch(data_dir)
        origin, destination, *columns = _columns(
            roads, "origin_ID", "destination_ID", "distance", "travel_time", "fare"
        )
        zones = int(origin.max()) + 1
        between = np.zeros((len(columns), zones, zones))
        between[:, origin, destination] = columns
        self.metres, self.minutes, self.fare = between
        self.zones = [f"zone{zone}" for zone in range(zones)]

    def days(self, returning: bool) -> list[Day]:
        return [self._day(trips, returning) for trips in self.trips]

    def _day(self, trips: Path, returning: bool) -> Day:
        columns = np.array(_columns(trips, "pickup_time", "pickup_ID", "dropoff_ID"))
        second, start, end = columns[:, columns[0].argsort(kind="stable")]
        approach = self.metres.T[start]
        fare = self.fare[start, end, None]
        if not returning:
            return Day.of((fare - EMPTY_COST * approach) * (approach < REACH), second / 3600)
        pay = fare - EMPTY_COST * (approach + self.metres[end])
        minutes = self.minutes.T[start] + self.minutes[start, end, None] + self.minutes[end]
        return Day.of(pay * (approach < REACH), second, 60 * minutes)


class Taxi(BuiltLog):
    """An item is a zone. Its cabs take one trip each or, if `returning`, drive back empty and are free again."""

    def __init__(self, data_dir: str | None = None, returning: bool = False, **settings: Any) -> None:
        flag("dataset.returning", returning)
        city = Manhattan(data_dir)
        days = city.days(returning)
        shortest = min(day.edges.duration.min() for day in days) if returning else 0.0
        cabs = np.full(len(city.zones), CABS[returning])
        super().__init__(Items(city.zones, cabs, city.fare.max(), shortest), days, **settings)


class Minutes(BuiltTables):
    """A zone has so many minutes of driving to give, and a trip uses its own, with the way there and back."""

    def __init__(self, data_dir: str | None = None, **settings: Any) -> None:
        city = Manhattan(data_dir)
        edges = Edges.joined([day.edges for day in city.days(returning=True)])
        minutes = (edges.duration // 60).astype(int)
        longest = int(minutes.max())
        dearest = np.ceil(100 * (edges.weight / minutes).max()) / 100  # a minute
        uses = pa.Table.from_pylist(
            [
                {"bundle": f"{zone} for {size}", "item": zone, "size": size, "w_max": dearest * size}
                for zone in city.zones
                for size in range(1, longest + 1)
            ]
        )
        log = {
            "episode": pa.array([f"day{day + 1}" for day in range(edges.n_episodes)]).take(
                np.arange(edges.n_episodes).repeat(edges.sizes)
            ),
            "arrival": edges.position[edges.arrival],
            "time": edges.time[edges.arrival],
            "item": uses["bundle"].take(edges.item * longest + minutes - 1),
            "weight": edges.weight,
        }
        items = pa.table({"item": city.zones, "capacity": [MINUTES] * len(city.zones)})
        super().__init__({"log": pa.table(log), "items": items, "bundles": uses}, **settings)


def _columns(path: Path, *names: str) -> list[np.ndarray]:
    table = csv.read_csv(path)
    return [table[name].to_numpy() for name in names]
