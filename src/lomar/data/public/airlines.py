"""Topaloglu's 24 airline networks, on which methods of network revenue management have been compared."""

import itertools
from typing import Any

import numpy as np

from lomar.data.built import BuiltTables
from lomar.data.download import GITHUB, Source, checksums
from lomar.data.flights import Schedule, Ticket
from lomar.errors import one_of, whole

# A name has the periods, the spokes, the load and the ratio of the two fares.
NAMES = tuple(
    f"rm_200_{spokes}_{load}_{ratio}" for spokes in (4, 5, 6, 8) for load in (1.0, 1.2, 1.6) for ratio in (4.0, 8.0)
)
AIRLINES = {
    name: Source(
        checksums(f"airline/{name}"),
        "The network is one of Topaloglu's (2009). The data gives no licence; the repository that holds it has MIT's.",
        f"{GITHUB}/Steve-Shao/LagrangianRelaxationNRM/6de58779acca8f48e4db4f5f465546a241580162/data/200_rm_datasets",
        lambda name: name.name,
    )
    for name in NAMES
}


def read_schedule(text: str) -> Schedule:
    """The text has the number of periods, and then the flights, the tickets and each period's odds."""
    rows = (line.split() for line in text.splitlines() if line.strip() and not line.startswith("#"))

    def counted_rows() -> list[list[str]]:
        return list(itertools.islice(rows, int(next(rows)[0])))

    next(rows)
    seats = {(int(origin), int(destination)): int(count) for origin, destination, count in counted_rows()}
    tickets = [Ticket(int(start), int(end), int(kind), float(fare)) for start, end, kind, fare in counted_rows()]
    odds = [row[6::6] for row in rows]  # after the period's number, each ticket is "[ from to class ] chance"
    return Schedule(seats, tickets, np.array(odds, float))


class Airline(BuiltTables):
    """An episode is the 200 requests for one departure, drawn with the network's own odds."""

    def __init__(
        self,
        data_dir: str | None = None,
        network: str = "rm_200_4_1.2_4.0",
        days: int = 4000,
        layout_seed: int = 1,
        **settings: Any,
    ) -> None:
        (path,) = AIRLINES[one_of("dataset.network", network, NAMES)].fetch(data_dir)
        rng = np.random.default_rng(whole("dataset.layout_seed", layout_seed, 0))
        super().__init__(read_schedule(path.read_text()).tables(days, rng), **settings)
