"""What the default policy takes from its training data, as plain numbers or as tensors."""

import math
from typing import NamedTuple

import numpy as np

from lomar.prices.rents import Rents
from lomar.prices.today import Usual
from lomar.prices.values import ValueTable


class Freedom(NamedTuple):
    """How a policy that was trained under a guard gives way to its unguarded start, as the guard loosens."""

    table_share: float = 0.0  # those of the unguarded start
    paced_share: float = 0.0
    most_attention: float = 0.0  # that training met; below it, the shares move towards those
    least_attention: float = 0.0  # below it, the network's correction fades
    slack: float = math.inf  # in training; any more counts as a bank


class Statistics(NamedTuple):
    """What the policy took from its training data. Weights and prices are in its units."""

    by_item: bool = False  # if not, the arrays [U] have one value for all items, and the table is empty
    table_share: float = 0.0  # of the table's price in the starting price
    paced_share: float = 0.0  # of dual descent's price in it
    rate: np.ndarray = np.zeros(0)  # [U] edges for each arrival
    mean: np.ndarray = np.zeros(0)  # [U] the mean edge weight
    best: np.ndarray = np.zeros(0)  # the expected best edge, in means, by ln(edges to come)
    prices: np.ndarray = np.zeros(0)  # [U] where dual descent starts
    steps: np.ndarray = np.zeros(0)  # [U] its step, times the root of the capacity
    table: ValueTable = ValueTable(np.zeros(1, np.int64), np.zeros(0), np.zeros((0, 2), np.float32))
    other_cells: np.ndarray = np.zeros((0, 2), np.float32)  # the table's for half the traffic, then for twice
    volume: float = 1.0  # the arrivals of a day that the table is for
    usual: Usual = Usual()
    freedom: Freedom = Freedom()
    rents: Rents = Rents()  # where places come back, these take the place of all but the shares and the freedom
