"""The bookings of two Portuguese hotels, of which the cancelled ones count as requests too. The rooms are invented."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from lomar.data.built import BuiltLog, BuiltTables, Day, Items
from lomar.data.download import GITHUB, Source, checksums
from lomar.data.seasons import hotel_tables
from lomar.data.tables.notes import noted
from lomar.errors import one_of

HOTELS = {
    hotel: Source(
        checksums(f"hotels/{file}"),
        "The bookings are samples of those of Antonio, de Almeida and Nunes (2019). The samples give no licence.",
        f"{GITHUB}/cgnicky/hotel-cancellations-lstm/317ac5824b28396fe649c668bd39e9c460ae51ba",
        lambda name: name.name,
    )
    for hotel, file in (("resort", "H1"), ("city", "H2"))
}
NUMBERS = "ArrivalDateYear", "ArrivalDateDayOfMonth", "LeadTime", "ADR", "StaysInWeekNights", "StaysInWeekendNights"
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
DEAREST = 520.0  # a night; the few bookings from here up are left out
SERVED = 0.5  # the share of the mean demand for a type of room that there are rooms for
UPGRADES = 2  # a guest also takes one of so many next types,
DISCOUNT = 0.05  # for this much less each step
OPENS = 750  # days before check-in, from which time is counted
DAYS = 785  # of check-in that are used
FORTNIGHT = 14  # an episode of stays, and the longest stay in it


class Bookings(NamedTuple):
    """By day of check-in, and then in the order in which they were made."""

    day: np.ndarray  # from 0
    lead: np.ndarray  # days booked ahead
    nights: np.ndarray
    rate: np.ndarray
    room: np.ndarray  # the type, numbered from the cheapest
    row: np.ndarray  # of the file

    @classmethod
    def read(cls, hotel: str, data_dir: str | None) -> "Bookings":
        table = csv.read_csv(*HOTELS[one_of("dataset.hotel", hotel, tuple(HOTELS))].fetch(data_dir))
        year, date, lead, rate, *nights = (table[name].to_numpy() for name in NUMBERS)
        month = np.array([MONTHS.index(name[:3]) for name in table["ArrivalDateMonth"].to_pylist()])
        day = (12 * (year - 1970) + month).astype("M8[M]").astype("M8[D]").astype(int) + date
        kept = np.lexsort((-lead, day))
        kept = kept[((sum(nights) > 0) & (rate > 0) & (rate < DEAREST))[kept]]
        _, letter = np.unique(pc.utf8_trim_whitespace(table["ReservedRoomType"]).to_numpy()[kept], return_inverse=True)
        rank = np.argsort(np.argsort(np.bincount(letter, rate[kept]) / np.bincount(letter)))
        return cls(day[kept] - day[kept[0]], lead[kept], np.add(*nights)[kept], rate[kept], rank[letter], kept)

    def rooms(self, nights: np.ndarray | None, w_max: float, d_min: float = 0.0) -> Items:
        """For bookings that each hold a room for `nights`, or for one."""
        capacity = np.ceil(SERVED * np.bincount(self.room, nights) / (self.day.max() + 1))
        return Items([f"type{room}" for room in range(len(capacity))], capacity, w_max, d_min)

    def shares(self) -> np.ndarray:
        """[bookings, types] of the rate that each type of room would earn."""
        steps = np.arange(self.room.max() + 1) - self.room[:, None]
        return np.where((steps >= 0) & (steps <= UPGRADES), 1 - DISCOUNT * steps, 0.0)


class Hotel(BuiltLog):
    """An episode is a day of check-in, whose bookings come over the months before it."""

    def __init__(self, data_dir: str | None = None, hotel: str = "city", **settings: Any) -> None:
        booked = Bookings.read(hotel, data_dir)
        weights = booked.rate[:, None] * booked.shares()
        days = (booked.day == day for day in np.unique(booked.day))
        log = [Day.of(weights[own], OPENS - booked.lead[own]) for own in days][:DAYS]
        super().__init__(booked.rooms(None, DEAREST), log, **settings)


class Stays(BuiltLog):
    """Guests ask at the door, and a room is free again when they leave. An episode is two weeks. Time is in days."""

    def __init__(self, data_dir: str | None = None, hotel: str = "resort", **settings: Any) -> None:
        booked = Bookings.read(hotel, data_dir)
        weights = (booked.rate * booked.nights)[:, None] * booked.shares()
        (episode, day) = divmod(booked.day, FORTNIGHT)
        stays = ((episode == number) & (booked.nights <= FORTNIGHT) for number in range(DAYS // FORTNIGHT))
        log = [Day.of(weights[own], day[own], booked.nights[own, None]) for own in stays]
        super().__init__(booked.rooms(booked.nights, DEAREST * FORTNIGHT, d_min=1.0), log, **settings)


class Nights(BuiltTables):
    """Guests book ahead, and a stay takes a room on each of its nights. An episode is two weeks, and ends each stay."""

    def __init__(self, data_dir: str | None = None, hotel: str = "resort", **settings: Any) -> None:
        booked = Bookings.read(hotel, data_dir)
        items = booked.rooms(booked.nights, DEAREST)
        kinds = list(items.names)
        columns = {
            "room_type": np.array(kinds)[booked.room],
            "first_night": booked.day,
            "nights": booked.nights,
            "rate": booked.rate,
            "booked": booked.day - booked.lead,
        }
        as_filed = booked.row.argsort()  # which orders the bookings of one day
        table = pa.table(columns).take(as_filed[booked.day[as_filed] < DAYS // FORTNIGHT * FORTNIGHT])
        upgrades = {
            kind: {other: 1 - DISCOUNT * step for step, other in enumerate(kinds[at + 1 :][:UPGRADES], 1)}
            for at, kind in enumerate(kinds)
        }
        rooms = dict(zip(kinds, items.capacity.tolist(), strict=True))
        with noted():  # that stays are cut is part of this dataset
            tables = hotel_tables(
                table, rooms, max_rate=DEAREST, upgrades=upgrades, episode_nights=FORTNIGHT, crossing="cut"
            )
        super().__init__(tables, **settings)
