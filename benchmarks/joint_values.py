"""How much is left to gain on a log of few items? A second method, which shares only the clock with the policy.

    python benchmarks/joint_values.py [LOG ...]

The policy prices each item alone. This values every combination of the items' free places, by least-squares value
iteration on whole days. It is also given advantages that no policy may have, to show what each would be worth.
A LOG is a built-in dataset, or a folder with a log.parquet and an items.csv. With none, it takes resort and hotel.
"""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from forecasts import Day, Forecaster, Outlook, fit_forecaster, hats, ridge
from logs import dataset_of
from pool import Table

from lomar.errors import InputError, LomarError
from lomar.matching import Instances
from lomar.modes import mode_of, optimum

MOST_STATES = 20_000
KNOTS = np.array([0, 0.2, 0.35, 0.5, 0.65, 0.8, 1, 1.25, 1.7]) ** 2  # in the arrivals to come, as a share of a day's
# For each sweep, how far a value rests on what the day went on to earn, and not on the next estimate.
TRACES = (1.0, 1.0, *[0.5] * 7)


def successors(capacity: np.ndarray) -> np.ndarray:
    """[U, S] the state after item u takes an arrival, or -1 if it is full. In the last state all places are free."""
    if (count := math.prod(int(own) + 1 for own in capacity)) > MOST_STATES:
        raise InputError(f"The free places of its {len(capacity):,} items have more than {MOST_STATES:,} combinations.")
    strides, states = np.cumprod([1, *capacity[:-1] + 1])[:, None], np.arange(count)
    return np.where(states // strides % (capacity[:, None] + 1) > 0, states - strides, -1)


def best_moves(weights: np.ndarray, values: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each state's gain from one arrival and its next state, by the `values` [S] that states have afterwards."""
    gain, state, best = np.zeros(len(values)), np.arange(len(values)), values
    for item in np.flatnonzero(weights):
        worth = weights[item] + values[after[item]]
        better = (after[item] >= 0) & (worth > best)
        gain[better], state[better], best = weights[item], after[item, better], np.where(better, worth, best)
    return gain, state


def returns(weights: np.ndarray, values: np.ndarray, after: np.ndarray, trace: float = 1.0) -> np.ndarray:
    """[T + 1, S] what each state earns from each arrival on, if `values` [T, S] decide."""
    earned = np.zeros((len(weights) + 1, after.shape[1]))
    for t in reversed(range(len(weights))):
        gain, state = best_moves(weights[t], values[t], after)
        later = trace * earned[t + 1] + (1 - trace) * values[t]
        earned[t] = gain + later[state]
    return earned


class JointValues(NamedTuple):
    forecaster: Forecaster
    told: bool  # how many arrivals are still to come, which is to see the future
    after: np.ndarray  # [U, S]
    table: np.ndarray  # [knots, S] in units of the weights to come

    def outlook(self, day: Day) -> Outlook:
        found = self.forecaster.outlook(day)
        return found._replace(to_come=day.to_come) if self.told else found

    def basis(self, outlook: Outlook) -> np.ndarray:
        return hats(outlook.to_come / self.forecaster.length, KNOTS)

    def values(self, outlook: Outlook) -> np.ndarray:
        return self.basis(outlook) @ self.table * outlook.level[:, None]

    def reward(self, day: Day) -> float:
        return returns(day.weights, self.values(self.outlook(day)), self.after)[0, -1]


def fit_joint_values(days: Sequence[Day], capacity: np.ndarray, told: bool = False) -> JointValues:
    after = successors(capacity)
    model = JointValues(fit_forecaster(days), told, after, np.zeros((len(KNOTS), after.shape[1])))
    outlooks = [model.outlook(day) for day in days]
    bases = [model.basis(outlook) for outlook in outlooks]
    gram = sum(basis.T @ basis for basis in bases)
    for trace in TRACES:
        moments = np.zeros_like(model.table)  # summed by day, as the returns of all days may not fit in memory
        for day, outlook, basis in zip(days, outlooks, bases, strict=True):
            earned = returns(day.weights, model.values(outlook), after, trace)[1:]
            moments += basis.T @ (earned / outlook.level[:, None])
        model = model._replace(table=ridge(gram, moments, 0.03))
    return model


def days_of(instances: Instances) -> list[Day]:
    """Those that have an edge."""
    problem, edges = instances.problem, instances.edges
    if mode_of(problem).name != "none" or instances.capacities is not None or np.isnan(edges.progress).any():
        raise InputError("It needs times, the same capacities every day, and neither budgets nor durations.")
    episodes = (edges.episodes([number]) for number in np.flatnonzero(edges.sizes))
    return [Day(own.dense(problem.n_items)[0, own.degrees > 0], own.progress[own.degrees > 0]) for own in episodes]


def shares_of(log: str) -> list[float]:
    dataset = dataset_of(log)
    capacity = dataset.problem.capacity.astype(int)
    successors(capacity)  # refuses a large log before its days are made dense
    test = dataset.test(range(dataset.test_size))
    earlier, later, best = days_of(dataset.sample(0)), days_of(test), optimum(test).sum()
    models = (
        fit_joint_values(days, capacity, told) for days, told in [(earlier, False), (later, False), (earlier, True)]
    )
    return [sum(model.reward(day) for day in later) / best for model in models]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("logs", nargs="*", metavar="LOG", default=["resort", "hotel"])
    rows = {}
    for log in parser.parse_args().logs:
        try:
            rows[Path(log).name] = [f"{own:.3f}".format for own in shares_of(log)]
        except LomarError as error:
            parser.error(f"{log}: {error}")
    header = ["log", "fitted to the training days", "fitted to the test days themselves", "told the arrivals to come"]
    print(Table("Joint values", header, rows).markdown())


if __name__ == "__main__":
    main()
