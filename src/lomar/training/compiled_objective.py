"""The objective's gradient on the compiled engine. Each thread rolls out a part of the batch and carries it back."""

from functools import partial

import numpy as np
import torch

from lomar.engines.compiled.batches import game_of, most_edges, state_for
from lomar.engines.compiled.learning import Practice
from lomar.experts import Expert
from lomar.matching import Instances, Switch
from lomar.policies import Policy
from lomar.settings import Objective
from lomar.threads import in_threads, shares
from lomar.training.objective import Estimate, advantage_of, backward

EDGES_IN_A_PART = 100_000  # rolled out together, if the instances are small enough to allow it


def estimate_compiled(
    objective: Objective,
    policy: Policy,
    expert: Expert,
    switch: Switch,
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
        game_of(problem, switch, rule, policy.compiled()),
        edges,
        partial(state_for, problem, switch.disposal, rule, most_edges(edges, problem, switch.disposal, rule)),
        temperature if switch.rho else 0.0,  # at rho = 0 no advice is unsafe
        objective.entropy * (1 - progress),
        instances.banks,
    )
    repeats = np.arange(episodes) % len(instances)

    def estimate(part: range) -> Estimate:
        rng, played = (
            np.random.default_rng([seed, part.start]),
            repeats[(repeats >= part.start) & (repeats < part.stop)],
        )

        def advantage(*rewards: np.ndarray) -> np.ndarray:
            own, numbers = instances[part.start : part.stop], torch.from_numpy(played - part.start)
            return advantage_of(objective.tail, own, numbers, *map(torch.from_numpy, rewards)).numpy()

        if objective.hindsight is True:
            lessons = [practice.by_hindsight(episode, rng) for episode in played]
        else:
            lessons = [practice.by_returns(played, advantage, rng)]
        rows, pull, reward, entropy, choices = zip(*lessons, strict=True)
        gradient = backward(policy, *(torch.from_numpy(np.concatenate(parts)).to(device) for parts in (rows, pull)))
        return Estimate(gradient, torch.tensor(sum(reward)), torch.tensor(sum(entropy)), sum(choices))

    pairs = -(-len(edges.item) * episodes // (len(instances) * 2 * EDGES_IN_A_PART))
    parts = shares(len(instances), 2 * max(1, pairs))
    first, *others = in_threads(estimate, parts)
    return sum(others, first)
