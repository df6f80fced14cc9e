"""Manhattan's taxi trips, for one hour of each of 245 days. The cabs and their costs are invented."""

from pathlib import Path
from typing import Any

import numpy as np
from pyarrow import csv

from lomar.data.built import BuiltLog, Day, Items
from lomar.data.download import GITHUB, Source, checksums
from lomar.errors import flag

TAXI = Source(
    checksums("taxi/"),
    "The trips are New York's of 2015, as prepared by Enders, Harrison, Pavone and Schiffer (2023); MIT licence.",
    f"{GITHUB}/tumBAIS/HybridMADRL-AMoD/dfb72d20c2e9e080db89e31c48d608c3c2e0ce29/data/data_38_large_zones",
    lambda name: "graph(dt_60s).csv" if name.name == "graph.csv" else f"trip_data/{name.name}",
)
REACH = 1000  # metres that a cab drives to a passenger: its own zone, or the next
EMPTY_COST = 0.001  # for each metre without a passenger
CABS = {False: 8, True: 3}  # in a zone, by whether they return


class Taxi(BuiltLog):
    """An item is a zone. Its cabs take one trip each or, if `returning`, drive back empty and are free again."""

    def __init__(self, data_dir: str | None = None, returning: bool = False, **settings: Any) -> None:
        self.returning = flag("dataset.returning", returning)
        (roads, *trips) = TAXI.fetch(data_dir)
        origin, destination, *columns = _columns(
            roads, "origin_ID", "destination_ID", "distance", "travel_time", "fare"
        )
        zones = int(origin.max()) + 1
        between = np.zeros((len(columns), zones, zones))
        between[:, origin, destination] = columns
        self.metres, self.minutes, self.fare = between
        days = list(map(self._day, trips))
        shortest = min(day.edges.duration.min() for day in days) if returning else 0.0
        names = [f"zone{zone}" for zone in range(zones)]
        super().__init__(Items(names, np.full(zones, CABS[returning]), self.fare.max(), shortest), days, **settings)

    def _day(self, trips: Path) -> Day:
        columns = np.array(_columns(trips, "pickup_time", "pickup_ID", "dropoff_ID"))
        second, start, end = columns[:, columns[0].argsort(kind="stable")]
        approach = self.metres.T[start]
        fare = self.fare[start, end, None]
        if not self.returning:
            return Day.of((fare - EMPTY_COST * approach) * (approach < REACH), second / 3600)
        pay = fare - EMPTY_COST * (approach + self.metres[end])
        minutes = self.minutes.T[start] + self.minutes[start, end, None] + self.minutes[end]
        return Day.of(pay * (approach < REACH), second, 60 * minutes)


def _columns(path: Path, *names: str) -> list[np.ndarray]:
    table = csv.read_csv(path)
    return [table[name].to_numpy() for name in names]
