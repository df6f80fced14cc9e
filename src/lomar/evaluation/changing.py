"""How a model and the baselines fare on shifted copies of the test episodes, and how far those are from training."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

import numpy as np

from lomar.data.episodic import of_present_items
from lomar.engines import COMPILED
from lomar.errors import InputError
from lomar.evaluation.outcomes import Rows
from lomar.evaluation.scoring import Account
from lomar.evaluation.trial import Trial
from lomar.experts import Expert
from lomar.machine.progress import phase
from lomar.matching import SparseInstances
from lomar.matching.shifts import SHIFTS, Shift
from lomar.modes import mode_of

MOST_EDGES = 300_000  # in the episodes that are shifted, unless the first alone has more
MOST_EPISODES = 500  # of training, evenly spaced
ON_HUGE_EPISODES = ("half", "cheap", "early")  # a shift of the traffic, of the weights and of the hours
ROUNDING = 1e-9

Day = tuple[np.ndarray, np.ndarray]  # the choices and the weights of its edges


def shift_tables(trial: Trial) -> dict[str, Rows]:
    """The mean rewards under each shift; and, if there are training episodes, how far the test is from them."""
    dataset = trial.dataset
    engine = trial.engine
    with phase("Trying shifted test days"):
        first = next(dataset.batches(range(min(dataset.test_size, engine.tried)), engine.dense))
        days = dataset.test(first).sparse()
        affordable = max(1, (days.edges.sizes.cumsum() <= MOST_EDGES).sum())
        tables = {"shifts": _shift_rows(trial, days[:affordable])}
        try:
            training = trial.sample()
        except InputError:
            return tables
        return tables | {"drift": [drift_row(training.sparse(), days)]}


def _shift_rows(trial: Trial, days: SparseInstances) -> Rows:
    """The first row is unshifted. Each copy is a run of episodes of its own, whose bank begins anew."""
    policy, expert = trial.players
    promise = trial.settings.promise
    assert policy is not None
    has_clock = not np.isnan(days.edges.progress).all()
    may_come_earlier = has_clock and not mode_of(days.problem).timed  # a job that moves would overlap others
    names = ON_HUGE_EPISODES if trial.dataset.huge else SHIFTS
    shifts = [Shift(), *(SHIFTS[name] for name in names if may_come_earlier or SHIFTS[name].lean == 1)]
    copies = [shift.of(days, np.random.default_rng(trial.dataset.test_seed)) for shift in shifts]
    engine = trial.engine
    scores = engine.each(lambda own: Account(policy, expert, promise, engine).play(engine.placed(own)), copies)
    rewards = {"lomar": [own.reward for own in scores], "expert": [own.expert_reward for own in scores]}
    for name, baseline in trial.baselines.items():
        rewards[name] = COMPILED.each(partial(_rewards_alone, baseline, promise.disposal), copies)
    return [
        asdict(shift) | {"instances": len(days)} | {name: float(own[row].mean()) for name, own in rewards.items()}
        for row, shift in enumerate(shifts)
    ]


def _rewards_alone(rule: Expert, disposal: str, days: SparseInstances) -> np.ndarray:
    return Account.alone(rule, disposal).play(days).expert_reward


def drift_row(training: SparseInstances, test: SparseInstances) -> dict[str, float]:
    """For each measure that the data has, a ratio; and as `NAME_sds`, the difference in SDs of the training days.

    The ratio is the test's mean over the training's. For `items`, it is the factor by which a typical item's weights
    have moved against the others', or a typical bundle's where there are bundles.
    """
    training = training[:: math.ceil(len(training) / MOST_EPISODES)]
    usual = _measures(training)
    now = _measures(test)
    if training.problem.item_names is not None:
        totals = sum((_sums(day, training.problem.n_choices) for day in _days(training)), np.zeros((3, 1)))
        usual["items"] = np.array([_scatter(day, totals, among=True) for day in _days(training)])
        now["items"] = np.array([_scatter(day, totals, among=False) for day in _days(test)])
    row: dict[str, float] = {"training_instances": len(training), "instances": len(test)}
    for name in usual:
        before, after = (values[~np.isnan(values)] for values in (usual[name], now[name]))
        if len(before) and len(after):
            compare = _moved if name == "items" else _compared
            row[name], row[f"{name}_sds"] = compare(before, after)
    return row


def _compared(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    difference = after.mean() - before.mean()
    if abs(difference) <= ROUNDING * before.mean():
        return 1.0, 0.0
    return float(after.mean() / before.mean()), _in_sds(difference, before)


def _moved(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """From two sets of `_scatter`."""
    excess = after.mean() - before.mean()
    return (math.exp(excess**0.5), _in_sds(excess, before)) if excess > ROUNDING else (1.0, 0.0)


def _in_sds(difference: float, before: np.ndarray) -> float:
    """Infinite if the training days are all alike, and NaN if there is only one."""
    if len(before) < 2:
        return math.nan
    sd = before.std(ddof=1)
    return float(difference / sd) if sd > ROUNDING * abs(difference) else math.copysign(math.inf, difference)


def _measures(instances: SparseInstances) -> dict[str, np.ndarray]:
    """[B] each; NaN for an episode without edges, or without times."""
    edges = instances.edges
    return {
        "traffic": edges.lengths.astype(float),
        "level": np.array([weight.mean() if len(weight) else np.nan for _, weight in _days(instances)]),
        "timing": np.add.reduceat(edges.progress, edges.first_arrival[:-1]) / edges.lengths,
    }


def _days(instances: SparseInstances) -> Iterator[Day]:
    """Without the edges of items that are absent on the day, or of bundles that do not fit into it."""
    edges = of_present_items(instances).edges
    cuts = edges.first_edge[edges.first_arrival[1:-1]]
    return zip(np.split(edges.item, cuts), np.split(edges.weight, cuts), strict=True)


def _sums(day: Day, n_choices: int) -> np.ndarray:
    """[3, K] each choice's edges, and the sums of the logs of their weights and of the squares of those."""
    item, weight = day
    logs = np.log(weight)
    return np.stack([np.bincount(item, values, n_choices) for values in (None, logs, logs**2)])


def _scatter(day: Day, totals: np.ndarray, among: bool) -> float:
    """The variance, over a day's edges, of how far their item's mean log weight is from that in the `totals`.

    What chance alone would give is taken off, so that a quiet day does not seem to have moved. A day that is `among`
    the totals is compared with the rest of them.
    """
    own = _sums(day, totals.shape[1])
    others = totals - own if among else totals
    shared = (own[0] > 0) & (others[0] > 1)
    if shared.sum() < 2:
        return math.nan
    count, total, _ = own[:, shared]
    usual_count, usual_total, squares = others[:, shared]
    moves = total / count - usual_total / usual_count
    shares = count / count.sum()
    chance = (squares - usual_total**2 / usual_count) / (usual_count - 1) * (1 / count + 1 / usual_count)
    return float(shares @ ((moves - shares @ moves) ** 2 - (1 - shares) * chance))
