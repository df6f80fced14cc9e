"""Comparing a refitted model with the one that serves, on recent days."""

from dataclasses import dataclass, replace

import numpy as np

from lomar.data.latest import Latest, days_of, instances_of
from lomar.data.tables import Table
from lomar.engines import choose_engine
from lomar.evaluation.scoring import Account
from lomar.matching import Problem, Promise
from lomar.model import Model
from lomar.text import counted

RECENT = 7  # days, at most
TOLERANCE = 0.01  # the share of the reward that a new model may lose on them, beyond what chance explains
STANDARD_ERRORS = 3  # that chance may explain
FEWEST_DAYS = 3  # that show a standard error; on fewer, it is taken to be
NOISE = 0.3  # this share of the reward over the root of the arrivals


@dataclass(frozen=True)
class Comparison:
    serving: np.ndarray  # [D] each day's reward
    new: np.ndarray
    arrivals: int

    @property
    def is_worse(self) -> bool:
        """Whether the new model clearly earns less. So it does if its reward is no number."""
        loss, usual = self.serving - self.new, self.serving.mean()
        if len(loss) >= FEWEST_DAYS:
            error = loss.std(ddof=1) / np.sqrt(len(loss))
        else:
            error = NOISE * usual / np.sqrt(self.arrivals)
        return not loss.mean() <= TOLERANCE * usual + STANDARD_ERRORS * error

    def __str__(self) -> str:
        by_chance = self.new.sum() < (1 - TOLERANCE) * self.serving.sum() and not self.is_worse
        return (
            f"On the latest {counted(len(self.new), 'day')}, the new model earns {self.new.mean():,.6g} a day, "
            f"and the one that serves {self.serving.mean():,.6g}."
        ) + " On so few arrivals, chance can account for that." * by_chance


def compared(serving: Model, new: Model, latest: Latest, promise: Promise) -> Comparison:
    """Both play the latest days since the log last changed, each by its own clock, under the same `promise`."""
    count = latest.table.edges.n_episodes
    days = days_of(latest.table, max(latest.since, count - RECENT), count)
    items = latest.sample.problem
    return Comparison(_rewards(serving, days, items, promise), _rewards(new, days, items, promise), len(days.arrivals))


def _rewards(model: Model, days: Table, items: Problem, promise: Promise) -> np.ndarray:
    """`items` has the days' items, of which the model may lack some."""
    problem = replace(items, n_arrivals=model.problem.n_arrivals, clock=model.problem.clock)
    model = model.for_items(problem, quiet=True)
    engine = choose_engine(model.engine, model.adviser, model.expert)
    account = Account(engine.ready(model.adviser), engine.ready(model.expert), promise, engine)
    return np.asarray(account.play(engine.placed(instances_of(days, problem, problem.clock, 0))).reward)
