"""A policy whose items attend to each other. It is written on `Policy.logits` alone, as one of your own would be."""

import torch
from torch import Tensor, nn

from lomar.errors import refuse, whole
from lomar.matching import Observation
from lomar.policies.base import Context, Policy

TOKEN = 15  # the numbers that describe an item


class AttentionPolicy(Policy):
    """Each item is a token. An option attends to all of them, and its logit is its gain less a threshold from that.

    It knows no item by name, so it takes any items, and any number of them.
    """

    def __init__(self, width: int = 32, heads: int = 2, sharpness: float = 20.0) -> None:
        super().__init__(sharpness=sharpness)
        width = whole("policy.width", width, 1, 4096)
        if width % whole("policy.heads", heads):
            refuse("policy.heads", heads, f"a divisor of policy.width={width}")
        self.embed = nn.Sequential(nn.Linear(TOKEN, width), nn.ReLU())
        self.attend = nn.MultiheadAttention(width, heads, batch_first=True)
        self.threshold = nn.Sequential(nn.Linear(2 * width, 2 * width), nn.ReLU(), nn.Linear(2 * width, 1))
        for parameter in self.threshold[-1].parameters():  # every threshold begins at the mean weight
            nn.init.zeros_(parameter)

    def logits(self, seen: Observation, context: Context) -> Tensor:
        has_choice = seen.gains.any(1)  # late in an episode few have, and the layers run on no others
        tokens = self.embed(self._tokens(seen, context)[has_choice].to(self.dtype))
        attended, _ = self.attend(tokens, tokens, tokens, need_weights=False)
        learned = self.threshold(torch.cat([tokens, attended], 2)).squeeze(2)
        threshold = torch.ones_like(seen.gains).index_put([has_choice], 1 + learned.double())
        return nn.functional.pad(self.sharpness * (seen.gains / self.unit - threshold), (1, 0))

    def _tokens(self, seen: Observation, context: Context) -> Tensor:
        """[B, U, TOKEN] with values of about 1. Those that follow the guard are scaled by rho, and so are 0 without."""
        capacity = seen.problem.capacity.clamp(min=1e-9)
        gains = seen.gains / self.unit
        edges, total, _ = context.history.edges
        room = 1 - seen.ledger.count / capacity
        margins = context.rho * (context.verdict.margins / self.unit).clamp(-2, 4)
        progress = seen.progress("policy=attention").clamp(max=2).unsqueeze(1)
        features = [
            gains.sign(),
            2 * (gains - gains.sign()),
            2 * (gains - gains.amax(1, keepdim=True)).clamp(min=-1),
            2 * ((total / self.unit + 1) / (edges + 1) - 1),  # its mean weight so far
            4 * (edges + 1) / (seen.t + 4) - 1,  # how often it has had an edge
            2 * room - 1,
            2 * room.mean(1, keepdim=True) - 1,
            4 * progress - 2,
            margins[:, 1:],
            5 * margins[:, 1:].clamp(-0.2, 0.2),
            margins[:, :1],
            5 * margins[:, :1].clamp(-0.2, 0.2),
            context.rho * seen.chosen(context.verdict.fallback).double(),
            context.rho * (seen.ledger.count - context.expert.count).clamp(-1, 1),
            context.rho * (1 - 2 * context.expert.count / capacity),
        ]
        return torch.stack(torch.broadcast_tensors(*features), 2)
