"""A trace of the compiled engine as a `Take`. PyTorch scores its rows of features again, this time with autograd."""

import math

import numpy as np
import torch
from torch import Tensor

from lomar.engines.base import Step
from lomar.engines.compiled.rollout import Trace
from lomar.engines.recording import Take, chance_of_move, follow_chance
from lomar.matching import SKIP, offsets
from lomar.policies import Policy


def take_of(trace: Trace, kept: int, lengths: np.ndarray, instance: np.ndarray, step: Step) -> Take:
    """`kept` is the number of the trace's options."""
    device = step.policy.unit.device
    turns = trace.turns[trace.turns["choice"]]
    options = trace.options[:kept]
    counts = turns["n_options"]
    row = np.arange(len(turns)).repeat(counts)
    column = 1 + np.arange(kept) - offsets(counts)[row]

    def tensor(values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(device)

    def table(of_skips: np.ndarray, of_options: np.ndarray, padding: float) -> Tensor:
        """[C, K] with the skip first."""
        values = np.full((len(turns), 1 + counts.max(initial=0)), padding, of_options.dtype)
        values[:, 0] = of_skips
        values[row, column] = of_options
        return tensor(values)

    logits = table(np.where(turns["must"], -math.inf, 0.0), options["logit"], -math.inf)
    follow = follow_chance(table(turns["skip_margin"], options["margin"], 0.0), step.temperature)
    is_move = table(turns["move"] == SKIP, options["item"] == turns["move"][row], False)
    leads_to_move = chance_of_move(follow, is_move, tensor(turns["move"] == turns["fallback"]))
    places = tensor(row), tensor(column)
    rows = tensor(trace.rows[:kept])

    def logits_under(policy: Policy) -> Tensor:
        return logits.index_put(places, policy(rows))

    return Take(trace.turns, lengths, instance, logits, leads_to_move, logits_under)
