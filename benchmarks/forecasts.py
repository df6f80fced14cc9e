"""Regressions that forecast, after each arrival, how many are still to come that day and how heavy they will be."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

HOURS = np.array([0, 0.15, 0.5, 0.85, 1])  # the progress at which the regressions' coefficients may bend
COUNT_PENALTY, LEVEL_PENALTY = 100.0, 3.0


class Day(NamedTuple):
    weights: np.ndarray  # [T, U]; every arrival has an edge
    progress: np.ndarray  # [T] by the clock

    @property
    def to_come(self) -> np.ndarray:
        return np.arange(len(self.progress) - 1, -1, -1.0)


class Outlook(NamedTuple):
    to_come: np.ndarray  # [T] arrivals
    level: np.ndarray  # [T] of their weights


def hats(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """[N, knots] the basis of the functions that are straight between the knots."""
    return np.stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))], 1)


def ridge(gram: np.ndarray, moments: np.ndarray, penalty: float) -> np.ndarray:
    return np.linalg.solve(gram + penalty * np.eye(len(gram)), moments)


def _regress(inputs: np.ndarray, target: np.ndarray, weight: np.ndarray, penalty: float) -> np.ndarray:
    return ridge(inputs.T * weight @ inputs, inputs.T * weight @ target, penalty)


class Forecaster(NamedTuple):
    length: float  # of a usual day
    log_weight: float  # of a usual arrival's best edge
    premiums: np.ndarray  # [U] how far the item's best edges lie above their day's others, on a log scale
    for_count: np.ndarray = np.zeros(0)
    for_level: np.ndarray = np.zeros(0)

    def log_levels(self, day: Day) -> np.ndarray:
        return np.log(day.weights.max(1)) - self.premiums[day.weights.argmax(1)] - self.log_weight

    def evenly(self, day: Day) -> np.ndarray:
        """The arrivals to come on a usual day."""
        return self.length * (1 - day.progress) + 0.3

    def inputs(self, day: Day) -> np.ndarray:
        """[T, F] from each arrival and the earlier ones. Arrivals at the same time are a group, and count for less."""
        clock, levels, steps = day.progress, self.log_levels(day), np.arange(len(day.progress))
        in_group = steps - np.searchsorted(clock, clock)
        news = (1.0 + in_group) ** -1.5
        count = news.cumsum()
        mean = (news * levels).cumsum() / (count + 0.7)
        fading = np.tril(0.7 ** np.abs(count[:, None] - count)) * news
        lately = np.tril(np.exp(-4 * np.abs(clock[:, None] - clock))) @ news
        own = np.column_stack(
            [
                np.ones(len(clock)),
                np.log((count + 2) / (clock * self.length + 2)),
                np.log((steps + 3) / (clock * self.length + 2)),
                np.log((lately + 1) / (self.length * (1 - np.exp(-4 * clock)) / 4 + 1)),
                mean,
                fading @ levels / (fading.sum(1) + 0.5) - mean,
                levels - mean,
                np.maximum.accumulate(levels) - mean,
                np.sqrt(((news * (levels - mean) ** 2).cumsum() + 0.15) / (count + 2)),
                in_group == 1,
                in_group > 1,
                np.log1p(in_group),
                (count + 1) ** -0.5,
            ]
        )
        return np.hstack([own, *(own * hat[:, None] for hat in hats(clock, HOURS).T)])

    def outlook(self, day: Day) -> Outlook:
        inputs = self.inputs(day)
        to_come = self.evenly(day) * np.exp(inputs @ self.for_count)
        return Outlook(to_come, np.exp(self.log_weight + inputs @ self.for_level))


def _usual(days: Sequence[Day]) -> Forecaster:
    logs, n_items = [np.log(day.weights.max(1)) for day in days], days[0].weights.shape[1]
    items = np.concatenate([day.weights.argmax(1) for day in days])
    above = np.concatenate([own - own.mean() for own in logs])
    premiums = np.bincount(items, above, n_items) / (np.bincount(items, minlength=n_items) + 5)
    return Forecaster(len(items) / len(days), np.concatenate(logs).mean(), premiums)


def _later_level(levels: np.ndarray) -> np.ndarray:
    """The log of the root mean square of the later weights, since the heavy ones set a price; 0 after the last."""
    squares = np.exp(2 * levels[:0:-1])
    return np.append(np.log(squares.cumsum() / np.arange(1, len(levels)))[::-1] / 2, 0.0)


def fit_forecaster(days: Sequence[Day]) -> Forecaster:
    usual = _usual(days)
    inputs, to_come = np.vstack([usual.inputs(day) for day in days]), np.concatenate([day.to_come for day in days])
    later = np.concatenate([_later_level(usual.log_levels(day)) for day in days])
    evenly, for_count = np.concatenate([usual.evenly(day) for day in days]), np.zeros(inputs.shape[1])
    for _ in range(8):  # reweighted least squares for a negative binomial count
        expected = evenly * np.exp(inputs @ for_count)
        target = inputs @ for_count + to_come / expected - 1
        for_count = _regress(inputs, target, expected / (1 + 0.3 * expected), COUNT_PENALTY)
    for_level = _regress(inputs, later, np.minimum(to_come, 4) / 4, LEVEL_PENALTY)
    return usual._replace(for_count=for_count, for_level=for_level)
