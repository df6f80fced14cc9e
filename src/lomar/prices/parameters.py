"""The numbers that tune the methods of this layer, in one record for each. They are the same for every workload.

The records are named tuples, so that kernels can read them too.
"""

from typing import NamedTuple

HALF_OCTAVES = tuple(2 ** (power / 2) for power in range(-12, 4))


class DualSearch(NamedTuple):
    """Finding the duals of the training days' linear programme."""

    rounds: int = 160
    first_step: float = 0.25  # as a share of the item's own scale, as is the next
    last_step: float = 0.002
    momentum: float = 0.7  # the share of the running means that each round keeps
    averaged: int = 26  # the last rounds, whose mean is the result
    fully_fitted: int = 10_000_000  # edges; fitting to more takes half as many rounds, each of which takes long


class PriceSearch(NamedTuple):
    """The prices and steps that are tried on training days. Of those that earn the same, the first is taken."""

    edges: int = 3_000_000  # in the days that each candidate plays
    # On the duals.
    factors: tuple[float, ...] = (1.0, 0.0, 0.4, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.975, 1.025, 1.05, 1.1, 1.2, 1.35)
    # Shares of those prices and of each item's mean weight. The dual of an item with few edges is noisy, and often 0.
    blends: tuple[tuple[float, float], ...] = (
        *((1.0, 0.04), (0.95, 0.05), (0.95, 0.1), (0.9, 0.1)),
        *((0.9, 0.17), (0.85, 0.17), (0.8, 0.2), (0.75, 0.27)),
    )
    # Dual descent's steps, in mean weights or in each item's own scale; and factors on the best, once prices are set.
    etas: tuple[float, ...] = (0.0, *HALF_OCTAVES)
    eta_factors: tuple[float, ...] = (1.0, 0.25, 0.5, 0.7, 1.4, 2.0)
    recurring: float = 0.5  # items get prices of their own if this share of a day's edges go to ones that came before


class ValueTableFit(NamedTuple):
    """The size of the value table, and the work on it."""

    most_levels: int = 512  # of room, for one item; above it, places are priced in blocks
    fewest_periods: int = 12  # into which an episode is cut
    most_periods: int = 256
    cells: int = 4_000_000  # in a table, unless it has the fewest periods already
    enough_edges: int = 200  # an item with fewer in a period borrows those of the periods around it
    refits: int = 8


class UsualDayFit(NamedTuple):
    """Measuring what the training days were like."""

    most_periods: int = 12  # of the usual weights,
    cells: int = 20_000  # which have at most this many items x periods
    own_period: float = 30.0  # edges at which an item's own change over the day counts as much as that of all items
    edges: int = 2_000_000  # the latest days that hold this many tell the spreads
    stretches: int = 16  # of a day, in which arrivals are counted to tell how much they bunch


class DayReading(NamedTuple):
    """How readily today is believed to differ from a usual day."""

    unusual_odds: float = 0.02  # of a day that is unlike the training days, before its first arrival
    unusual_spread: float = 0.25  # the variance of such a day's deviations
    recent_share: float = 1 / 12  # of the day's arrivals that count as recent,
    fewest_recent: float = 20.0  # and at least this many
    fewest_of_an_item: float = 60.0  # edges that an item must have before its older ones fade
    dawn: float = 0.01  # the clock says too little before this progress to tell whether arrivals come early
    least_power: float = 1 / 3  # of the clock's progress; on a day that is earlier still, arrivals are counted,
    least_to_come: float = 0.25  # and at least this share of those that the clock expects is still to come
    usual_level_counts_for: float = 5.0  # arrivals, beside today's, where places come back


class Resolving(NamedTuple):
    """Finding the duals again during an episode."""

    steps: int = 1000  # of every price in an episode, if the next four allow as many
    fewest_in_a_batch: int = 64  # arrivals of the forecast that are tried for one step,
    for_each_item: int = 2  # or this many times the items, if that is more
    most_runs: int = 16  # of the forecast's arrivals, for one real arrival
    most_edges: int = 10_000_000  # that are tried in an episode
    caution: float = 2.0  # an item with room for fewer than this many of a batch's arrivals takes smaller steps
    most_excess: float = 3.0  # of demand over room, as a multiple of the room, that a step follows


class ResolvingSearch(NamedTuple):
    """The forecast for re-solving, and the settings that are tried on training days."""

    forecast_edges: int = 1_000_000  # it is made of the latest days that hold this many,
    fewest_days: int = 2  # within these bounds
    most_days: int = 64
    edges: int = 12_000_000  # that are tried for one candidate, unless one day has more
    step_sizes: tuple[float, ...] = (0.04, 0.015, 0.1, 0.25)  # in each item's own scale
    discounts: tuple[float, ...] = (1.0, 0.96, 0.9, 0.8)  # on the prices; step sizes are tried with the second


class RentSearch(NamedTuple):
    """The rents that are tried on training days."""

    factors: tuple[float, ...] = (0.0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5)  # on an item's rate
    powers: tuple[float, ...] = (1.0, 0.0, 0.5, 2.0, 4.0)  # of the share of its places in use


DUALS = DualSearch()
PRICE_SEARCH = PriceSearch()
VALUE_TABLE = ValueTableFit()
USUAL_DAY = UsualDayFit()
READING = DayReading()
RESOLVING = Resolving()
RESOLVING_SEARCH = ResolvingSearch()
RENT_SEARCH = RentSearch()
