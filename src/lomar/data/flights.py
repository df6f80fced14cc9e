"""Airline networks with one hub, on which a ticket uses a seat on one flight or two; and a generated one."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lomar.data.built import BuiltTables
from lomar.data.tables.edges import MAX_EDGES
from lomar.errors import number, whole

HUB = 0
MOST_SPOKES = 50
Flight = tuple[int, int]  # from one airport to another


class Ticket(NamedTuple):
    origin: int
    destination: int
    fare_class: int
    fare: float

    @property
    def name(self) -> str:
        return f"{self.origin} to {self.destination} in class {self.fare_class}"

    @property
    def flights(self) -> list[Flight]:
        legs = (self.origin, HUB), (HUB, self.destination)
        return [(start, end) for start, end in legs if start != end]


class Schedule(NamedTuple):
    """In each period before departure, one ticket is asked for."""

    seats: dict[Flight, int]
    tickets: list[Ticket]
    odds: np.ndarray  # [periods, tickets]

    def tables(self, days: int, rng: np.random.Generator) -> dict[str, pa.Table]:
        """The log of so many departures, the items and the bundles."""
        periods = len(self.odds)
        days = whole("dataset.days", days, 3, MAX_EDGES // periods)
        by_period = zip(self.odds.cumsum(1), rng.random((days, periods)).T, strict=True)
        asked = np.stack([sums.searchsorted(lots * sums[-1]) for sums, lots in by_period], 1).ravel()
        log = {
            "episode": pa.array([f"day{day + 1}" for day in range(days)]).take(np.arange(days).repeat(periods)),
            "arrival": np.tile(np.arange(periods), days),
            "item": pa.array([ticket.name for ticket in self.tickets]).take(asked),
            "weight": np.array([ticket.fare for ticket in self.tickets])[asked],
        }
        items = [{"item": _name_of(flight), "capacity": count} for flight, count in self.seats.items()]
        uses = [
            {"bundle": ticket.name, "item": _name_of(flight), "w_max": ticket.fare}
            for ticket in self.tickets
            for flight in ticket.flights
        ]
        return {"log": pa.table(log), "items": pa.Table.from_pylist(items), "bundles": pa.Table.from_pylist(uses)}


def _name_of(flight: Flight) -> str:
    return f"{flight[0]} to {flight[1]}"


class Hub(BuiltTables):
    """Each trip has a cheap fare, which is asked for early, and one that is `fare_ratio` times as dear, which is late.

    The seats that are asked for are `load` times those that there are.
    """

    def __init__(
        self,
        spokes: int = 4,
        n_arrivals: int = 200,
        load: float = 1.2,
        fare_ratio: float = 4.0,
        days: int = 1000,
        layout_seed: int = 0,
        **settings: Any,
    ) -> None:
        rng = np.random.default_rng(whole("dataset.layout_seed", layout_seed, 0))
        spokes = whole("dataset.spokes", spokes, 1, MOST_SPOKES)
        tickets = _tickets(spokes, number("dataset.fare_ratio", fare_ratio, 1), rng)
        odds = _odds(len(tickets) // 2, whole("dataset.n_arrivals", n_arrivals, 1, 10**4), rng)
        seats = _seats(tickets, odds.sum(0) / number("dataset.load", load, 0.01))
        super().__init__(Schedule(seats, tickets, odds).tables(days, rng), **settings)


def _tickets(spokes: int, fare_ratio: float, rng: np.random.Generator) -> list[Ticket]:
    """Each trip's cheap ticket, and then its dear one. A fare grows with the distance."""
    airports = np.vstack([np.zeros(2), rng.uniform(-50, 50, (spokes, 2))])
    tickets = []
    for origin, destination in itertools.permutations(range(spokes + 1), 2):
        fare = 20.0 + round(np.linalg.norm(airports[origin] - airports[destination]))
        tickets += [Ticket(origin, destination, 0, fare), Ticket(origin, destination, 1, fare_ratio * fare)]
    return tickets


def _odds(trips: int, periods: int, rng: np.random.Generator) -> np.ndarray:
    """[periods, tickets]"""
    dear = ((np.arange(periods) + 0.5) / periods) ** 2
    of_classes = np.stack([1 - dear, dear], 1)
    of_trips = rng.dirichlet(np.full(trips, 3.0))
    return (of_classes[:, None] * of_trips[:, None]).reshape(periods, -1)


def _seats(tickets: list[Ticket], sold: np.ndarray) -> dict[Flight, int]:
    """Enough to sell so many of each ticket."""
    needed: dict[Flight, float] = {}
    for ticket, count in zip(tickets, sold.tolist(), strict=True):
        for flight in ticket.flights:
            needed[flight] = needed.get(flight, 0) + count
    return {flight: max(1, round(count)) for flight, count in needed.items()}
