"""The switching-aware policy gradient (Algorithm 2), with a baseline."""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from lomar.errors import number, refuse, whole
from lomar.experts import Expert
from lomar.matching import Instances, Switch
from lomar.matching.optimum import optimum
from lomar.policies import Policy
from lomar.rollout import Exploration, rollout

CELLS_AT_ONCE = 4_000_000  # episodes x arrivals x items rolled out together, which bounds a step's memory
ROWS_AT_ONCE = 4096  # rows in one backward pass: small enough for a CPU's cache
NEGLIGIBLE = 1e-6  # a row that pulls this little against the strongest is below float32's resolution


def log_likelihood(logits: Tensor, follow: Tensor, move: Tensor, fallback: Tensor) -> Tensor:
    """The log chance of each move [N] under the soft switch: Eq. (4), corrected.

    `follow` [N, 1 + U] is the chance that each advice is followed. A move comes about as advice that is
    followed or, if it is the fallback, as any advice that is not.
    """
    advised = logits.softmax(1)
    taken = (advised * follow).gather(1, (move + 1).unsqueeze(1)).squeeze(1)
    overruled = (advised * (1 - follow)).sum(1)
    return (taken + overruled * (move == fallback)).clamp(min=1e-30).log()


def entropy(logits: Tensor) -> Tensor:
    log_p = logits.log_softmax(1).clamp(min=-60)
    return -(log_p.exp() * log_p).sum(1)


@dataclass(frozen=True)
class Estimate:
    """A gradient and the rollouts behind it, summed over episodes."""

    gradient: list[Tensor]  # of the objective, by parameter
    reward: Tensor
    entropy: Tensor
    choices: int  # arrivals on which the policy had a choice

    def __add__(self, other: "Estimate") -> "Estimate":
        gradient = [ours + theirs for ours, theirs in zip(self.gradient, other.gradient, strict=True)]
        return Estimate(
            gradient, self.reward + other.reward, self.entropy + other.entropy, self.choices + other.choices
        )


@dataclass(frozen=True)
class Objective:
    """The expected reward in the policy's units, plus a bonus for entropy."""

    rollouts: int = 8  # of each instance; the others' mean reward is each one's baseline
    entropy: float = 0.0  # the bonus at the first step; it falls to 0 by the last
    tail: float = 0.0  # above 0, a ratio r to the optimum counts as -exp(tail * (1 - r)): poor ones weigh more
    hindsight: Any = "auto"  # judge each move by `lomar.compiled.hindsight`, not by its episode's reward

    def __post_init__(self) -> None:
        object.__setattr__(self, "rollouts", whole("objective.rollouts", self.rollouts))
        number("objective.entropy", self.entropy)
        number("objective.tail", self.tail, 0, 30)
        if self.hindsight != "auto" and not isinstance(self.hindsight, bool):
            refuse("objective.hindsight", self.hindsight, "true, false or auto")

    def instances_for(self, episodes: int) -> int:
        return episodes if self.hindsight is True else max(1, episodes // self.rollouts)

    def estimate(
        self,
        policy: Policy,
        expert: Expert,
        switch: Switch,
        instances: Instances,
        episodes: int,
        exploration: Exploration,
        progress: float = 0.0,
    ) -> Estimate:
        """Roll out `episodes` episodes, shared evenly among `instances`, a bounded number at a time."""
        if switch.rho == 0:
            # No advice is unsafe. A soft switch would still overrule half of it while the reward is near 0.
            exploration = replace(exploration, temperature=0.0)
        repeats = torch.arange(episodes, device=instances.ids.device) % len(instances)
        at_once = max(1, CELLS_AT_ONCE * len(instances) // (instances.weights[0].numel() * episodes))
        parts = []
        for first in range(0, len(instances), at_once):
            part = instances[first : first + at_once]
            played = repeats[(repeats >= first) & (repeats < first + at_once)] - first
            parts.append(self._estimate(policy, expert, switch, part, played, exploration, progress))
        return sum(parts[1:], parts[0])

    def _estimate(
        self,
        policy: Policy,
        expert: Expert,
        switch: Switch,
        instances: Instances,
        repeats: Tensor,
        exploration: Exploration,
        progress: float,
    ) -> Estimate:
        record, episodes = [], len(repeats)
        for t, turn in enumerate(rollout(policy, expert, switch, instances, repeats, exploration)):
            assert turn.twins is not None
            advice, verdict = turn.advice, turn.verdict
            places, twins = advice.places + t * advice.logits.numel(), turn.twins + t * episodes
            record.append((advice.rows, places, twins, advice.logits, verdict.margins, verdict.fallback, turn.move))
        # From here on, a line of a tensor is one arrival of one episode.
        rows, places, twins, logits, margins, fallback, move = map(torch.cat, zip(*record, strict=True))
        reward = turn.player.ledger.reward
        advantage = self.advantage(instances, repeats, reward, turn.expert.ledger.reward) / policy.unit

        # Eq. (5), first as far as the logits, and only where the policy had a choice.
        choices = (logits[:, 1:].amax(1) != -math.inf).nonzero().squeeze(1)
        chosen = logits[choices].requires_grad_()
        log_p = log_likelihood(chosen, exploration.follow_chance(margins[choices]), move[choices], fallback[choices])
        spread = entropy(chosen).sum()
        objective = (log_p * advantage.float()[choices % episodes]).sum()
        (pull,) = torch.autograd.grad(objective + self.entropy * (1 - progress) * spread, chosen)
        pull = torch.zeros_like(logits).index_add_(0, twins[choices], pull).take(places)
        return Estimate(backward(policy, rows, pull), reward.sum(), spread.detach(), len(choices))

    def advantage(self, instances: Instances, repeats: Tensor, reward: Tensor, expert_reward: Tensor) -> Tensor:
        """How much better each episode did than the others on its instance or, if alone, than the expert."""
        if self.tail:
            best = reward.new_tensor(optimum(instances)).clamp(min=1e-300)[repeats]
            reward, expert_reward = (
                -best / self.tail * (self.tail * (0.9 - earned / best)).exp() for earned in (reward, expert_reward)
            )
        others = repeats.bincount()[repeats] - 1
        baseline = (repeats.bincount(reward)[repeats] - reward) / others.clamp(min=1)
        return reward - torch.where(others > 0, baseline, expert_reward)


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
