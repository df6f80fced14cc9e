"""Catching, when a run starts, the mistakes in a user's expert that would otherwise show only when it serves."""

import logging
from collections.abc import Callable

import torch

from lomar.experts.base import Expert
from lomar.matching import Instances, Problem
from lomar.text import listed

log = logging.getLogger(__name__)


def fit_expert(expert: Expert, sample: Callable[[], Instances], disposal: str) -> None:
    """Fit it, and warn of what it learned that the model file would not keep."""
    before = dict(vars(expert))
    expert.fit(sample, disposal)
    if lost := [name for name, value in vars(expert).items() if name not in before or before[name] is not value]:
        log.warning(
            "%s.fit set %s, which the model file does not keep, so a loaded model would have an untuned expert. "
            "Call self.register_buffer(%r, tensor) in __init__, and assign a tensor in fit.",
            type(expert).__name__,
            listed(lost),
            lost[0],
        )


def check_start(expert: Expert, problem: Problem) -> None:
    """An expert that lacks something says so here."""
    memory = expert.start(problem, torch.arange(1))
    if not isinstance(memory, torch.Tensor):
        log.warning(
            "%s.start gave a %s. A matcher can save its state only if the memory is a float64 tensor [B, ...].",
            type(expert).__name__,
            type(memory).__name__,
        )
