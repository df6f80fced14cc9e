"""The numbers that tune the fitting of the default policy. They are the same for every workload."""

from typing import NamedTuple


class StartSearch(NamedTuple):
    """The starting prices that are tried on held-out days."""

    paced_parts: tuple[float, ...] = (0.0, 0.5, 1.0)  # of dual descent's price; the rest is the table's
    factors: tuple[float, ...] = (1.0, 0.95, 0.9, 0.75, 0.5, 0.0)  # on the best of those mixtures
    always_tried: int = 3  # factors. Later ones are not, once one has earned
    give_up_below: float = 0.998  # less than this share of the best so far
    pulls: tuple[float, ...] = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0)  # of hints, in mean weights; either sign, and 0


class StatisticsFit(NamedTuple):
    """How much of the training data each statistic is taken from."""

    shape_edges: int = 1_000_000  # for the distribution of weights
    other_table_edges: int = 500_000  # for a table for other traffic, or half of all if that is more
    input_spread: float = 0.17  # a network input that fitting adds gets weights up to this size


class StayFit(NamedTuple):
    """Telling whether items come and go during a day, and how long they stay."""

    edges: int = 500_000  # the latest days that hold this many are measured
    fewest_edges: int = 5  # of an item in a day, to tell when it came and went
    late: float = 0.1  # the share of a day by which items must come later than chance would have it, on average
    shortest: float = 0.01  # stay, as a share of a day


START_SEARCH = StartSearch()
STATISTICS = StatisticsFit()
STAYS = StayFit()
