"""Where training starts, and what that is worth."""

import copy
from dataclasses import replace

import torch

from lomar.engines.choice import Engine
from lomar.engines.compiled.pricing import tuning_episodes
from lomar.evaluation.account import Account
from lomar.evaluation.testing import mean_reward
from lomar.evaluation.trial import Trial
from lomar.matching import Switch
from lomar.policies import Policy

TUNING_ON_TENSORS = 200  # episodes, at most


def choose_start(policy: Policy, trial: Trial, switch: Switch) -> None:
    """Let a policy that is fitted try its starting points on training episodes."""
    sample, expert = trial.sample(), trial.expert
    tuning = torch.from_numpy(tuning_episodes(sample.edges))
    compiled = Engine.choose("auto", policy, expert).compiled
    if not compiled:
        tuning = tuning[: len(next(trial.dataset.batches(range(TUNING_ON_TENSORS))))]
    instances = sample[tuning].sparse()
    policy.choose_start(lambda: float(Account(policy, expert, switch, compiled).play(instances).reward.sum()))


def start_figures(start: Policy, trial: Trial, trained_reward: float) -> dict[str, float]:
    """The starting policy's mean reward on the test episodes, and what training added to it.

    A policy that is trained under the guard learns to satisfy it, and gains little if the guard is then taken away.
    So what the guard costs is also measured against the starting point of a run that has none.
    """
    switch = trial.settings.switch
    figures = {"test": mean_reward(trial, start, switch)}
    figures["added"] = trained_reward - figures["test"]
    if switch.rho:
        start, switch = copy.deepcopy(start), replace(switch, rho=0.0)
        choose_start(start, trial, switch)
        figures["unguarded"] = mean_reward(trial, start, switch)
    return figures
