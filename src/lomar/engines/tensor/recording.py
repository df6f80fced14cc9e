"""Recording training episodes with autograd, so that every layer of a policy learns, wherever it is used."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from lomar.engines.base import Step
from lomar.engines.recording import Take
from lomar.engines.tensor.gradient import leads_to_move
from lomar.engines.tensor.rollout import Exploration, Turn, differentiable_rollout, noted
from lomar.matching import Instances
from lomar.policies import Policy


def take_of(step: Step, instances: Instances, episodes: int, seed: int) -> Take:
    device = step.policy.unit.device
    exploration = Exploration(torch.Generator(device).manual_seed(seed), step.temperature)
    repeats = torch.arange(episodes, device=device) % len(instances)
    with seeded(seed, device):
        played = list(differentiable_rollout(step.policy, step.expert, step.promise, instances, repeats, exploration))
    choice = torch.stack([turn.seen.gains.any(1) for turn in played], 1)

    def of_choices(values: Sequence[Tensor]) -> Tensor:
        return torch.stack(list(values), 1)[choice]

    def logits_under(policy: Policy) -> Tensor:
        with seeded(seed, device):
            return of_choices(list(_advised_again(policy, played)))

    margins = of_choices([turn.verdict.margins for turn in played])
    move = of_choices([turn.move for turn in played])
    fallback = of_choices([turn.verdict.fallback for turn in played])
    return Take(
        turns=noted(played, episodes, len(played)).ravel(),
        lengths=np.full(episodes, len(played)),
        instance=repeats.cpu().numpy(),
        logits=of_choices([turn.advice.logits for turn in played]),
        leads_to_move=leads_to_move(margins, move, fallback, step.temperature),
        logits_under=logits_under,
    )


def _advised_again(policy: Policy, played: Sequence[Turn]) -> Iterator[Tensor]:
    """The logits that `policy` gives in the same states. Its memory is made anew, as that may be learned too."""
    memory = policy.empty_memory(played[0].seen.problem, len(played[0].move))
    for turn in played:
        assert turn.context is not None
        memory = policy.memory_after(turn.seen, memory)
        yield policy.advise(turn.seen, replace(turn.context, memory=memory)).logits


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Dropout and the like then follow from the step alone, so a resumed run needs no random state."""
    with torch.random.fork_rng(devices=[device] if device.type == "cuda" else []):
        torch.default_generator.manual_seed(seed)
        if device.type == "cuda":
            torch.cuda.manual_seed(seed)
        yield
