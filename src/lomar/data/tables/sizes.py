"""How large a table is, as far as that can be told without holding it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Size:
    rows: float = 0
    edges: float = 0  # the weights in the items' columns of a table in wide form
    text: float = 0  # the bytes of text in typed columns, with a name counted in each row that uses it

    def __add__(self, other: "Size") -> "Size":
        return Size(self.rows + other.rows, self.edges + other.edges, self.text + other.text)


UNKNOWN = Size(math.inf, math.inf)


@dataclass(frozen=True)
class Gauge:
    """The size of one file. Its bounds cost next to nothing, and mostly spare the count."""

    least: Size
    most: Size
    count: Callable[[], Iterable[Size]]  # goes through the file, and gives the size of each piece


class Wanted(NamedTuple):
    """Columns that are about to be read, by their places in the header."""

    places: Sequence[int]
    items: Sequence[int]  # those of `places` whose cells are edges


def no_gauges(_: Wanted) -> list[Gauge]:
    """For a table that is in memory already, or whose format cannot hold much."""
    return []
