"""Finding the days on which a log clearly changed, in its traffic, its weights or its hours; and its mere stubs."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from lomar.data.tuning import CHANGES, STUBS
from lomar.matching import Edges


class Summary(NamedTuple):
    """One aspect of each of D days."""

    values: np.ndarray  # [D, M]
    least: float  # a smaller step than this does not matter, however sure it is
    freedom: int = 1  # how many of the M columns count as independent


def find_stubs(lengths: np.ndarray, progress: np.ndarray) -> np.ndarray:
    """[D] the days that seem to have been cut short. `progress` [A] is by a model's clock, or NaN."""
    starts = lengths.cumsum() - lengths
    usual = np.median(lengths)
    covered = np.maximum.reduceat(progress, starts) - np.minimum.reduceat(progress, starts)
    brief = (covered < STUBS.covered * np.median(covered)) & (lengths < STUBS.covered * usual)
    short = brief | (lengths < STUBS.arrivals * usual)
    runs = np.split(short, np.flatnonzero(np.diff(short)) + 1)
    return np.concatenate([run & (len(run) < STUBS.lasting) for run in runs])


def find_changes(edges: Edges, n_items: int) -> list[int]:
    """The days, ascending, with which the log began to differ from the days before. `edges` may have progress.

    The days are cut where a summary's mean steps furthest, for as long as a step is clear against the way in which
    that summary varies between the cuts.
    """
    summaries = _summaries(edges, n_items)
    count = edges.n_episodes
    cuts: list[int] = []
    while len(cuts) < min(CHANGES.most_changes, count - 2):
        clearness = np.max([_clearness(summary, [0, *cuts, count]) for summary in summaries], 0)
        if not clearness.any():
            break
        cuts = sorted([*cuts, int(clearness.argmax())])
    return cuts


def _clearness(summary: Summary, bounds: list[int]) -> np.ndarray:
    """[D] the F statistic of one more cut before each day, or 0 where that cut is not called for."""
    count = bounds[-1]
    step = np.zeros(count)
    explained = np.zeros(count)
    spread = 0.0
    for first, end in itertools.pairwise(bounds):
        values = summary.values[first:end] - summary.values[first:end].mean(0)
        before = np.arange(1, end - first)
        weight = before * before[::-1] / (end - first)
        explained[first + 1 : end] = np.square(values.cumsum(0)[:-1]).sum(1) / weight
        step[first + 1 : end] = np.sqrt(explained[first + 1 : end] / weight)
        spread += np.square(values).sum()
    freedom = count - len(bounds)
    ratio = explained / np.maximum((spread - explained) / freedom, (summary.least / 100) ** 2)
    chance = special.fdtrc(summary.freedom, summary.freedom * freedom, ratio)
    age = count - np.arange(count)  # older cuts need more evidence, so that a long log has no more false ones
    return np.where((chance < CHANGES.false_alarm / age**2.0) & (step >= summary.least), ratio, 0.0)


def _summaries(edges: Edges, n_items: int) -> list[Summary]:
    count = edges.n_episodes
    log_weight = np.log(edges.weight)
    day = np.arange(count).repeat(edges.sizes)
    level = _means(day, log_weight, count)
    summaries = [
        Summary(np.log(edges.lengths)[:, None], CHANGES.traffic_step),
        Summary(level[:, None], CHANGES.weight_step),
        _by_item(day, edges.item, log_weight - level[day], count, n_items),
    ]
    if not np.isnan(edges.progress).any():
        usual_time = _means(np.arange(count).repeat(edges.lengths), edges.progress, count)
        summaries.append(Summary(usual_time[:, None], CHANGES.progress_step))
    return summaries


def _means(day: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """[D] A day that has no values gets the mean of all."""
    usual = values.mean()
    return usual + np.bincount(day, values - usual, count) / np.bincount(day, minlength=count).clip(1)


def _by_item(day: np.ndarray, item: np.ndarray, values: np.ndarray, count: int, n_items: int) -> Summary:
    """How far each busy item's mean lies from its usual one, scaled so that the items count by their edges."""
    degrees = np.bincount(item, minlength=n_items)
    busiest = np.argsort(-degrees, kind="stable")[: min(CHANGES.busiest_items, max(1, CHANGES.most_cells // count))]
    numbers, sums = (
        sparse.csc_array((own, (day, item)), (count, n_items))[:, busiest].toarray()
        for own in (np.ones(len(day)), values)
    )
    degrees = degrees[busiest].clip(1)
    # A day on which an item has fewer edges than usual says less about it.
    apart = (sums - numbers * sums.sum(0) / degrees) / np.maximum(numbers, degrees / count)
    return Summary(
        apart * np.sqrt(degrees / degrees.sum()), CHANGES.item_step, min(CHANGES.independent_items, len(busiest))
    )
