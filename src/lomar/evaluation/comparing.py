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


@dataclass(frozen=True)
class ComparisonParams:
    """When a refitted model counts as worse than the one that serves.

    Attributes
    ----------
    recent_days
        Both play at most this many of the latest days.
    tolerance
        The share of the reward that the new model may lose on them, beyond what chance explains.
    standard_errors
        How many standard errors of the daily loss chance may explain.
    fewest_days
        It takes this many days to measure a standard error.
    assumed_noise
        On fewer days, the standard error is taken to be this share of the reward, over the root of the arrivals.
    """

    recent_days: int = 7
    tolerance: float = 0.01
    standard_errors: float = 3
    fewest_days: int = 3
    assumed_noise: float = 0.3


COMPARING = ComparisonParams()


@dataclass(frozen=True)
class Comparison:
    serving: np.ndarray  # [D] each day's reward
    new: np.ndarray
    arrivals: int

    @property
    def is_worse(self) -> bool:
        """Whether the new model clearly earns less. So it does if its reward is no number."""
        loss = self.serving - self.new
        usual = self.serving.mean()
        if len(loss) >= COMPARING.fewest_days:
            error = loss.std(ddof=1) / np.sqrt(len(loss))
        else:
            error = COMPARING.assumed_noise * usual / np.sqrt(self.arrivals)
        return not loss.mean() <= COMPARING.tolerance * usual + COMPARING.standard_errors * error

    def __str__(self) -> str:
        sentence = (
            f"On the latest {counted(len(self.new), 'day')}, the new model earns {self.new.mean():,.6g} a day, "
            f"and the one that serves {self.serving.mean():,.6g}."
        )
        earns_less = self.new.sum() < (1 - COMPARING.tolerance) * self.serving.sum()
        if earns_less and not self.is_worse:
            return f"{sentence} On so few arrivals, chance can account for that."
        return sentence


def compared(serving: Model, new: Model, latest: Latest, promise: Promise) -> Comparison:
    """Both play the latest days since the log last changed, each by its own clock, under the same `promise`."""
    count = latest.table.edges.n_episodes
    days = days_of(latest.table, max(latest.since, count - COMPARING.recent_days), count)
    items = latest.sample.problem
    return Comparison(
        serving=_rewards(serving, days, items, promise),
        new=_rewards(new, days, items, promise),
        arrivals=len(days.arrivals),
    )


def _rewards(model: Model, days: Table, items: Problem, promise: Promise) -> np.ndarray:
    """`items` has the days' items, of which the model may lack some."""
    problem = replace(items, n_arrivals=model.problem.n_arrivals, clock=model.problem.clock)
    model = model.for_items(problem, quiet=True)
    instances = instances_of(days, problem, problem.clock, 0)
    engine = choose_engine(model.engine, model.adviser, model.expert, instances.need_compiled_engine)
    account = Account(engine.ready(model.adviser), engine.ready(model.expert), promise, engine)
    return np.asarray(account.play(engine.placed(instances)).reward)
