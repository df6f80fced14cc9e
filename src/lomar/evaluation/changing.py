"""How a model and the baselines fare on shifted copies of the test episodes."""

from dataclasses import asdict, replace

import numpy as np

from lomar.engines import COMPILED
from lomar.errors import InputError
from lomar.evaluation.account import Account
from lomar.evaluation.drift import drift_row
from lomar.evaluation.outcomes import Rows
from lomar.evaluation.trial import Trial
from lomar.machine.progress import phase
from lomar.matching import SparseInstances
from lomar.matching.shifts import SHIFTS, Shift

MOST_EDGES = 300_000  # in the episodes that are shifted, unless the first alone has more


def shift_tables(trial: Trial) -> dict[str, Rows]:
    """The mean rewards under each shift; and, if there are training episodes, how far the test is from them."""
    dataset, engine = trial.dataset, trial.engine
    with phase("Trying shifted test days"):
        first = next(dataset.batches(range(min(dataset.test_size, engine.tried)), engine.dense))
        days = dataset.test(first).sparse()
        tables = {"shifts": _shift_rows(trial, days[: max(1, (days.edges.sizes.cumsum() <= MOST_EDGES).sum())])}
        try:
            training = trial.sample()
        except InputError:
            return tables
        return tables | {"drift": [drift_row(training.sparse(), days)]}


def _shift_rows(trial: Trial, days: SparseInstances) -> Rows:
    """The first row is unshifted. Each copy is a run of episodes of its own, whose bank begins anew."""
    (policy, expert), promise = trial.players, trial.settings.promise
    assert policy is not None
    timed = not np.isnan(days.edges.progress).all()
    shifts = [Shift(), *(shift for shift in SHIFTS.values() if timed or shift.lean == 1)]
    copies = [shift.of(days, np.random.default_rng(trial.dataset.test_seed)) for shift in shifts]
    scores = [Account(policy, expert, promise, trial.engine).play(trial.engine.placed(own)) for own in copies]
    rewards = {"lomar": [own.reward for own in scores], "expert": [own.expert_reward for own in scores]}
    together = SparseInstances.joined(copies)  # so that even a single day keeps every core busy
    for name, baseline in trial.baselines.items():
        rewards[name] = np.split(COMPILED.expert_rewards(baseline, replace(promise, rho=0.0), together), len(copies))
    return [
        asdict(shift) | {"instances": len(days)} | {name: float(own[row].mean()) for name, own in rewards.items()}
        for row, shift in enumerate(shifts)
    ]
