"""The objective's gradient on the compiled engine. Each thread rolls out a part of the batch and carries it back."""

from functools import partial
from itertools import chain

import numpy as np
import torch

from lomar.engines.compiled.batches import game_of, most_edges, state_for
from lomar.engines.compiled.learning import Lesson, Practice
from lomar.experts import Expert
from lomar.machine.threads import in_threads, shares
from lomar.matching import Instances, Promise
from lomar.modes.optimum import optimum
from lomar.policies import Policy
from lomar.settings import Objective
from lomar.training.objective import Estimate, advantage_of

EDGES_IN_A_PART = 100_000  # rolled out together, if the instances are small enough to allow it


def estimate_compiled(
    objective: Objective,
    policy: Policy,
    expert: Expert,
    promise: Promise,
    instances: Instances,
    episodes: int,
    seed: int,
    temperature: float,
    progress: float = 0.0,
) -> Estimate:
    """As `estimate_on_tensors`. The parts do not depend on the number of threads, so neither does the result."""
    instances, device = instances.sparse(), policy.unit.device
    problem, edges, rule = instances.problem, instances.edges, expert.compiled(instances.problem, instances.ids)
    practice = Practice(
        game_of(problem, promise, rule, policy.compiled(problem)),
        edges,
        partial(state_for, problem, promise.disposal, rule, most_edges(edges, problem, promise.disposal, rule)),
        temperature,
        objective.entropy * (1 - progress),
        instances.banks,
    )
    repeats = np.arange(episodes) % len(instances)
    best = optimum(instances) if objective.tail else None

    def lessons_of(part: range) -> list[Lesson]:
        rng = np.random.default_rng([seed, part.start])
        played = repeats[(repeats >= part.start) & (repeats < part.stop)]
        if objective.hindsight is True:
            return [practice.by_hindsight(episode, rng) for episode in played]
        return [practice.by_returns(played, partial(advantage_of, objective.tail, best, played), rng)]

    pairs = -(-len(edges.item) * episodes // (len(instances) * 2 * EDGES_IN_A_PART))
    lessons = chain.from_iterable(in_threads(lessons_of, shares(len(instances), 2 * max(1, pairs))))
    gradients, reward, entropy, choices = zip(*lessons, strict=True)
    gradient = [torch.from_numpy(sum(parts)).to(device) for parts in zip(*gradients, strict=True)]
    return Estimate(gradient, sum(reward), sum(entropy), sum(choices))
