"""Rolling out training episodes, and carrying what they teach back through the network."""

import torch
from torch import Tensor

from lomar.engines.estimate import Estimate, Step, advantage_of
from lomar.engines.tensor.gradient import Trace, pull_by_returns
from lomar.engines.tensor.rollout import Exploration, rollout
from lomar.matching import Instances
from lomar.modes import optimum
from lomar.policies import Policy

CELLS_AT_ONCE = 4_000_000  # episodes x arrivals x items rolled out together, which bounds a step's memory
ROWS_AT_ONCE = 4096  # rows in one backward pass: small enough for a CPU's cache
NEGLIGIBLE = 1e-6  # a row that pulls this little against the strongest is below float32's resolution


def estimate_on_tensors(step: Step, instances: Instances, episodes: int, seed: int) -> Estimate:
    """Roll out `episodes` episodes, shared evenly among `instances`, a bounded number at a time."""
    policy, tail = step.policy, step.objective.tail
    exploration = Exploration(torch.Generator(policy.unit.device).manual_seed(seed), step.temperature)
    repeats = torch.arange(episodes, device=instances.ids.device) % len(instances)
    at_once = max(1, CELLS_AT_ONCE * len(instances) // (instances.weights[0].numel() * episodes))

    def estimate(first: int) -> Estimate:
        part, played = (
            instances[first : first + at_once],
            repeats[(repeats >= first) & (repeats < first + at_once)] - first,
        )
        trace = Trace.of(rollout(policy, step.expert, step.promise, part, played, exploration))
        outcomes = (values.cpu().numpy() for values in (played, trace.reward, trace.expert_reward))
        gained = advantage_of(tail, optimum(part) if tail else None, *outcomes)
        advantage = trace.reward.new_tensor(gained) / policy.unit
        pull, entropy, choices = pull_by_returns(trace, advantage, exploration, step.entropy_bonus)
        return Estimate(backward(policy, trace.rows, pull), float(trace.reward.sum()), float(entropy), choices)

    first, *others = map(estimate, range(0, len(instances), at_once))
    return sum(others, first)


def backward(policy: Policy, rows: Tensor, pull: Tensor) -> list[Tensor]:
    """Carry the gradient at the logits, `pull` [N], through the network to its parameters."""
    parameters = list(policy.parameters())
    gradient = [torch.zeros_like(parameter) for parameter in parameters]
    if not len(pull):
        return gradient
    torch.clear_autocast_cache()  # weights cast during the rollout carry no gradient
    strength = pull.abs()
    matters = ~(strength <= NEGLIGIBLE * strength.max())  # written so that NaN gets through, to be reported
    for some in matters.nonzero().squeeze(1).split(ROWS_AT_ONCE):
        logits = policy(rows.index_select(0, some))
        parts = torch.autograd.grad(logits, parameters, pull[some].to(logits.dtype), materialize_grads=True)
        for total, part in zip(gradient, parts, strict=True):
            total += part
    return gradient
