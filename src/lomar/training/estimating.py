"""One step's gradient, on the run's engine."""

import numpy as np
import torch

from lomar.engines.tensor.rollout import Exploration
from lomar.experts import Expert
from lomar.machine.threads import in_threads
from lomar.matching import Instances, Promise
from lomar.policies import Policy
from lomar.settings import Objective
from lomar.training.compiled_objective import estimate_compiled
from lomar.training.objective import Estimate
from lomar.training.tensor_objective import estimate_on_tensors


def estimate_step(
    objective: Objective,
    policy: Policy,
    expert: Expert,
    promise: Promise,
    instances: Instances,
    episodes: int,
    seed: int,
    temperature: float,
    progress: float,
    compiled: bool,
) -> Estimate:
    """Instances with capacities of their own are estimated one by one, each with its share of the `episodes`."""
    if promise.rho == 0:
        temperature = 0.0  # No advice is unsafe. A soft switch would overrule half of it while the reward is near 0.
    parts = instances.each_problem()
    counts = np.bincount(np.arange(episodes) % len(parts)).tolist()

    def estimate(part: int) -> Estimate:
        played = objective, policy, expert, promise, parts[part], counts[part]
        if compiled:
            return estimate_compiled(*played, seed + part, temperature, progress)
        exploration = Exploration(torch.Generator(policy.unit.device).manual_seed(seed + part), temperature)
        return estimate_on_tensors(*played, exploration, progress)

    first, *others = in_threads(estimate, range(len(parts))) if compiled else map(estimate, range(len(parts)))
    return sum(others, first)
