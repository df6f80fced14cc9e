"""Policies and instances on which the two engines are compared."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from support import (
    instances_of,
    random_instances,
    turns_of,
)

from lomar.engines import COMPILED, TENSOR
from lomar.engines.compiled.engine import features_met
from lomar.policies import BidPricePolicy, PaperPolicy

POLICIES = {
    "bid prices": BidPricePolicy,
    "any items": lambda: BidPricePolicy(item_statistics=False),
    "paper": PaperPolicy,
    "standardised": lambda: PaperPolicy(standardise=True),
}


def erratic(make, instances, seed=0):
    """A policy whose advice is all over the place."""
    torch.manual_seed(seed)
    policy = make()
    policy.fit(instances)
    policy.measure(partial(features_met, instances))
    with torch.no_grad():
        for parameter in policy.parameters():
            parameter.normal_(0, 0.15)
    if isinstance(policy, BidPricePolicy):
        policy.shares = policy.shares.new_tensor([0.6, 0.3])
    return policy


def quarters(seed, shape, **settings):
    """Weights are multiples of 1/4, so that floats are exact and ties are common."""
    rng = np.random.default_rng(seed)
    rise = np.linspace(1, 2, shape[1])[:, None]
    return instances_of((rng.integers(9, size=shape) * rise).round() / 4 * (rng.random(shape) < 0.6), **settings)


def assert_engines_agree(policy, expert, promise, instances):
    ours, theirs = (turns_of(policy, expert, promise, instances, engine)[0] for engine in (COMPILED, TENSOR))
    for name in ("move", "expert_move", "followed", "choice", "gain", "reward", "expert_reward"):
        assert (ours[name] == theirs[name]).all(), name
    assert ours["margin"] == pytest.approx(theirs["margin"], abs=1e-12)
    assert len(set(ours["move"])) > 2


def timed(seed=0, **settings):
    instances = random_instances(seed, (8, 30, 4), capacity=[1, 9, 3, 5], item_names=list("abcd"), **settings)
    progress = torch.rand(8, 30, dtype=torch.float64, generator=torch.Generator().manual_seed(seed)).sort().values
    progress[:3] = math.nan
    return replace(instances, progress=progress)
