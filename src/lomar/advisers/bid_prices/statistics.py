"""What the default policy takes from its training data, as plain numbers or as tensors."""

import math
from typing import NamedTuple

import numpy as np

from lomar.prices.rents import Rents
from lomar.prices.today import Usual
from lomar.prices.values import ValueTable

# The columns of `Statistics.items`: an item's edges for each arrival, their mean weight, where dual descent starts,
# its step times the root of the capacity, and the edges that the table expects in a whole day.
RATE, MEAN, PRICE, STEP, DEGREE = range(5)


class Freedom(NamedTuple):
    """How a policy that was trained under a guard gives way to its unguarded start, as the guard loosens."""

    table_share: float = 0.0  # those of the unguarded start
    paced_share: float = 0.0
    most_attention: float = 0.0  # that training met; below it, the shares move towards those
    least_attention: float = 0.0  # below it, the network's correction fades
    slack: float = math.inf  # in training; any more counts as a bank
    floor: float = 0.0  # of the attention; a network that beats that start even with no guard never fades

    def wholly_free(self) -> "Freedom":
        """Such that every guard counts as looser than those of training."""
        return self._replace(
            most_attention=math.inf if self.most_attention else 0.0,
            least_attention=math.inf if self.least_attention else 0.0,
        )


class Stay(NamedTuple):
    """The share of a day from an item's first edge to its last, as a line in its capacity."""

    fixed: float = 1.0
    per_place: float = 0.0


class Hinting(NamedTuple):
    """How hints are scaled, and how far the starting price trusts them."""

    centre: float = 0.0  # halfway between a usual low hint and a usual high one
    spread: float = 0.0  # from there to either; 0 for a policy that reads no hints
    pull: float = 0.0  # what a usual high hint adds to the surplus, and a usual low one takes from it

    @classmethod
    def of(cls, hints: np.ndarray) -> "Hinting":
        """The usual low and high hints are the means of those on either side of the mean: 0 and 1, for moves."""
        size = float(np.abs(hints).max()) or 1.0
        shares = hints / size  # whose sums cannot overflow
        is_high = shares > shares.mean()
        if is_high.all() or not is_high.any():
            return cls(float(hints[0]), size)
        low, high = float(shares[~is_high].mean()), float(shares[is_high].mean())
        return cls((high + low) / 2 * size, (high - low) / 2 * size or size)


class Statistics(NamedTuple):
    """What the policy took from its training data. Weights and prices are in its units."""

    by_item: bool = False  # if not, `items` has one row for all, and the table is empty
    table_share: float = 0.0  # of the table's price in the starting price
    paced_share: float = 0.0  # of dual descent's price in it
    items: np.ndarray = np.zeros((0, 5))  # [U, 5] in one array, so that a decision waits for memory only once
    best: np.ndarray = np.zeros(0)  # the expected best edge, in means, by ln(edges to come)
    table: ValueTable = ValueTable(np.zeros(1, np.int64), np.zeros(0), np.zeros((2, 0), np.float32))
    other_cells: np.ndarray = np.zeros((2, 0), np.float32)  # the table's rows for half the traffic, then for twice
    volume: float = 1.0  # the arrivals of a day that the table is for
    usual: Usual = Usual()
    freedom: Freedom = Freedom()
    stay: Stay = Stay()  # of use only to a network that has an input for it
    hinting: Hinting = Hinting()
    rents: Rents = Rents()  # where places come back, they replace all but the shares, the freedom and the hinting
