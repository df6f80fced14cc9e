"""What the training days were like, and how much they differed."""

import numpy as np

from lomar.matching import Edges
from lomar.prices.parameters import READING, USUAL_DAY
from lomar.prices.today import Spreads, Usual


def with_own_progress(edges: Edges) -> Edges:
    """Each arrival that has a time gets the share of its own day that had passed, which a reading estimates."""
    own = (edges.position + 1) / edges.lengths.repeat(edges.lengths)
    return edges._replace(progress=np.where(np.isnan(edges.progress), np.nan, own))


def fit_usual(edges: Edges, n_items: int, named: bool, horizon: int) -> tuple[Usual, np.ndarray]:
    """Also return the level [B] of each day's weights."""
    rows = n_items if named else 1
    periods = int(np.clip(USUAL_DAY.cells // n_items, 1, USUAL_DAY.most_periods))
    progress = with_own_progress(edges).progress
    progress = np.where(np.isnan(progress), (edges.position + 1) / horizon, progress)
    period = np.minimum(progress * periods, periods - 1).astype(np.int32).repeat(edges.degrees)
    row = edges.item * np.int32(named)
    logs = np.log(edges.weight)

    log_weights = _usual_weights(logs, row, period, rows, periods)
    levels, of_days = _day_levels(edges, _of_arrivals(edges, logs - log_weights[row, period]))
    if levels.any():
        logs -= levels.repeat(edges.sizes)
        log_weights = _usual_weights(logs, row, period, rows, periods)
    log_weights += _of_arrivals(edges, logs - log_weights[row, period]).mean()  # a reading weighs arrivals alike

    days = max(2, int(edges.sizes[::-1].cumsum().searchsorted(USUAL_DAY.edges)))
    latest = edges.episodes(range(edges.n_episodes)[-days:])
    own = slice(len(logs) - len(latest.item), None)
    leads, of_edges = _item_leads(latest, logs[own] - log_weights[row[own], period[own]], n_items)
    spreads = Spreads(*of_days, *of_edges, *_traffic_spreads(edges, horizon))
    return Usual(log_weights, leads[:rows] * named, spreads), np.exp(levels)


def _of_arrivals(edges: Edges, values: np.ndarray) -> np.ndarray:
    """The mean of `values` [E] for each arrival that has an edge."""
    some = edges.degrees > 0
    return np.add.reduceat(values, edges.first_edge[:-1][some]) / edges.degrees[some]


def _means(keys: np.ndarray, values: np.ndarray, size: int, prior: float = 1e-9) -> np.ndarray:
    return np.bincount(keys, values, size) / (np.bincount(keys, minlength=size) + prior)


def _usual_weights(logs: np.ndarray, row: np.ndarray, period: np.ndarray, rows: int, periods: int) -> np.ndarray:
    cell = row * periods + period
    overall = logs.mean() if len(logs) else 0.0
    count, total = (np.bincount(cell, values, rows * periods).reshape(rows, periods) for values in (None, logs))
    usual = ((total.sum(1) + 1e-9 * overall) / (count.sum(1) + 1e-9))[:, None]
    usual = usual + (total - count * usual).sum(0) / (count.sum(0) + USUAL_DAY.own_period)
    return usual + (total - count * usual) / (count + USUAL_DAY.own_period)


def _day_levels(edges: Edges, of_arrivals: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    """[B] each day's log level; and `Spreads.level` and `arrival`. A level is what both halves of a day share."""
    some = edges.degrees > 0
    days = edges.n_episodes
    of_arrivals = of_arrivals - of_arrivals.mean()
    day = np.arange(days).repeat(edges.lengths)[some]
    later = 2 * edges.position >= edges.lengths.repeat(edges.lengths)
    halves = _means(2 * day + later[some], of_arrivals, 2 * days).reshape(-1, 2)
    counts = np.bincount(day, None, days)
    means = _means(day, of_arrivals, days)
    noise = max(np.mean((of_arrivals - means[day]) ** 2), np.mean(np.diff(halves)[:, 0] ** 2 * counts / 4)) + 1e-12
    spread = _surely(halves.prod(1))
    return means * spread * counts / (spread * counts + noise), (spread, float(noise))


def _item_leads(edges: Edges, deviations: np.ndarray, n_items: int) -> tuple[np.ndarray, tuple[float, float, float]]:
    """`Usual.leads`; and `Spreads.shared`, `edge` and `item`."""
    arrival = edges.arrival
    degrees = edges.degrees
    sums, squares = (np.bincount(arrival, values, len(degrees)) for values in (deviations, deviations**2))
    overall = squares.sum() / max(len(arrival), 1)
    others = (degrees - 1).clip(0).sum()
    own = max((squares - sums**2 / degrees.clip(1)).sum() / others if others else overall, 1e-4)  # within an arrival
    shared = max(overall - own, 0.0)

    deviations = deviations - (sums[arrival] - deviations) * shared / ((degrees[arrival] - 1) * shared + own)
    leads = _means(edges.item, deviations, n_items, prior=4.0)
    deviations -= leads[edges.item]
    later = (2 * edges.position >= edges.lengths.repeat(edges.lengths))[arrival]
    _, cell = np.unique(np.arange(edges.n_episodes).repeat(edges.sizes) * n_items + edges.item, return_inverse=True)
    halves = _means(2 * cell + later, deviations, 2 * cell.max(initial=0) + 2).reshape(-1, 2)
    return leads, (float(shared), float(own), _surely(halves.prod(1)[halves.all(1)]))


def _traffic_spreads(edges: Edges, horizon: int) -> tuple[float, float, float]:
    """`Spreads.volume`, `lean` and `bursts`."""
    lengths = edges.lengths
    volume = float(np.mean(np.log(edges.lengths / horizon) ** 2))
    if np.isnan(edges.progress).any():
        return volume, 0.0, 1.0
    day = np.arange(len(lengths)).repeat(lengths)
    clock = edges.progress.clip(1e-9, 1)
    timed = np.bincount(day, clock > READING.dawn)
    ages = np.bincount(day, -np.log(clock.clip(READING.dawn)))
    leans = np.log((timed + 1) / (ages + 1))

    passed = clock ** np.exp(leans)[day]
    waits = (np.diff(passed) * lengths[day[1:]])[(np.diff(day) == 0) & (clock[:-1] > READING.dawn)]
    stretch = day * USUAL_DAY.stretches + np.minimum(passed * USUAL_DAY.stretches, USUAL_DAY.stretches - 1).astype(int)
    counts = np.bincount(stretch, minlength=len(lengths) * USUAL_DAY.stretches).reshape(-1, USUAL_DAY.stretches)
    bursts = max(1.0, np.mean(counts.var(1, ddof=1) / counts.mean(1)), waits.var() if len(waits) else 0.0)
    return volume, _surely(leans**2 - bursts / (1 + timed)), float(bursts)


def _surely(samples: np.ndarray) -> float:
    """Their mean, if it is clearly above 0."""
    clear = len(samples) > 1 and samples.mean() > 2 * samples.std(ddof=1) / len(samples) ** 0.5
    return float(samples.mean()) if clear else 0.0
