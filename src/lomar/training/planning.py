"""Settling the counts that were left at `auto`, from the size of the data."""

from dataclasses import dataclass, replace
from typing import Any

from lomar.data.base import Dataset
from lomar.engines import Engine
from lomar.engines.tensor.engine import tensor_seconds
from lomar.errors import refuse
from lomar.modes import mode_of
from lomar.settings import AUTO, ObjectiveSettings, OptimizerSettings, TrainingSettings


@dataclass(frozen=True)
class Effort:
    """How much is played, for one way of estimating the gradient.

    Attributes
    ----------
    edges_in_a_step
        A batch has as many episodes as hold about this many edges.
    edges_in_a_run
        A run has as many steps as play about this many edges.
    fewest_steps
        However large the episodes are.
    most_steps
        However small they are.
    """

    edges_in_a_step: int
    edges_in_a_run: int
    fewest_steps: int
    most_steps: int


@dataclass(frozen=True)
class PlanParams:
    """How the gradient, the batch size, the number of steps and the pace of validation are chosen.

    Attributes
    ----------
    long_episode
        Beyond this many arrivals, one reward says too little about each decision, so the gradient is by hindsight.
    by_returns, by_hindsight
        The effort that goes with each gradient.
    most_episodes
        In a batch.
    most_tensor_steps
        On the tensor engine, whose steps are slower.
    tensor_seconds
        The estimated time that the tensor engine gets for a run on long episodes, in place of a number of edges.
    short_run
        A run by hindsight of fewer steps has episodes so large that each gradient is nearly exact. Its learning rate
        is raised by the root of the factor by which it falls short.
    short_run_warmup
        The largest share of such a run's steps that warms up.
    validations
        A run is validated about this many times.
    fewest_between_validations, most_between_validations
        Steps.
    usual_validation_size
        A validation set of several times this many instances is played that much less often.
    """

    long_episode: int = 200
    by_returns: Effort = Effort(edges_in_a_step=1_500_000, edges_in_a_run=160_000_000, fewest_steps=30, most_steps=1000)
    by_hindsight: Effort = Effort(edges_in_a_step=150_000, edges_in_a_run=40_000_000, fewest_steps=10, most_steps=400)
    most_episodes: int = 256
    most_tensor_steps: int = 400
    tensor_seconds: float = 1200
    short_run: int = 80
    short_run_warmup: float = 0.25
    validations: int = 16
    fewest_between_validations: int = 5
    most_between_validations: int = 25
    usual_validation_size: int = 2500

    def effort(self, objective: ObjectiveSettings) -> Effort:
        return self.by_hindsight if objective.hindsight else self.by_returns


PLAN = PlanParams()


def planned(
    settings: TrainingSettings, engine: Engine, dataset: Dataset, edges: float, reinforce: bool = True
) -> TrainingSettings:
    """`settings` with nothing left at `auto`, for episodes of about this many `edges`.

    `reinforce` says whether the objective is the paper's.
    """
    problem = dataset.problem
    arrivals = problem.n_arrivals or 1
    edges = max(edges, 1)
    is_long = arrivals > PLAN.long_episode
    dense_and_long = engine.dense and is_long

    objective = settings.objective
    if objective.tail and not reinforce:
        refuse("objective.tail", objective.tail, "0, as only objective=reinforce reads it")
    has_hindsight = reinforce and not (engine.dense or objective.tail or mode_of(problem).compiled_only)
    if objective.hindsight is True and not has_hindsight:
        refuse(
            "objective.hindsight",
            "true",
            "false or auto with the tensor engine, objective.tail, durations, bundles or another objective",
        )
    if objective.hindsight == AUTO:
        objective = replace(objective, hindsight=has_hindsight and is_long)
    effort = PLAN.effort(objective)

    batch_size = settings.batch_size
    if batch_size == AUTO:
        batch_size = _batch_size(objective, arrivals * problem.n_items if dense_and_long else edges)

    steps = settings.max_steps
    optimizer = settings.optimizer
    if steps == AUTO:
        if dense_and_long:
            affordable = PLAN.tensor_seconds / tensor_seconds(1, batch_size, arrivals, problem.n_items)
        else:
            affordable = effort.edges_in_a_run / (batch_size * edges)
        most = PLAN.most_tensor_steps if engine.dense else effort.most_steps
        steps = min(most, max(effort.fewest_steps, int(affordable)))
        if objective.hindsight and steps < PLAN.short_run:
            optimizer = _for_a_short_run(optimizer, steps)

    every = settings.validate_every
    if every == AUTO:
        every = _validate_every(steps, dataset.val_size)
    return replace(
        settings, objective=objective, optimizer=optimizer, batch_size=batch_size, max_steps=steps, validate_every=every
    )


def plan_of(settings: TrainingSettings) -> dict[str, Any]:
    """All that `planned` may have settled, as plain values."""
    counts = {name: getattr(settings, name) for name in ("batch_size", "max_steps", "validate_every", "may_end_early")}
    return counts | {"objective": vars(settings.objective), "optimizer": vars(settings.optimizer)}


def with_plan(settings: TrainingSettings, plan: dict[str, Any]) -> TrainingSettings:
    objective = ObjectiveSettings(**plan["objective"])
    optimizer = OptimizerSettings(**plan["optimizer"])
    return replace(replace(settings, **plan), objective=objective, optimizer=optimizer)


def _batch_size(objective: ObjectiveSettings, edges: float) -> int:
    """The rollouts of whole pairs of instances, so that two cores have work."""
    rollouts_of_a_pair = 2 if objective.hindsight else 2 * objective.rollouts
    pairs = int(PLAN.effort(objective).edges_in_a_step / (rollouts_of_a_pair * edges))
    return min(PLAN.most_episodes, rollouts_of_a_pair * max(1, pairs))


def _for_a_short_run(optimizer: OptimizerSettings, steps: int) -> OptimizerSettings:
    lr = optimizer.lr * (PLAN.short_run / steps) ** 0.5
    warmup_steps = min(optimizer.warmup_steps, int(PLAN.short_run_warmup * steps))
    return replace(optimizer, lr=lr, warmup_steps=warmup_steps)


def _validate_every(steps: int, val_size: int) -> int:
    every = min(PLAN.most_between_validations, max(PLAN.fewest_between_validations, steps // PLAN.validations))
    return every * max(1, val_size // PLAN.usual_validation_size)
