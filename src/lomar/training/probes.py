"""Trying a policy of the user's on a few episodes, to stop at the start what would otherwise go wrong in silence."""

import copy
import itertools
import logging
from collections.abc import Iterator

import torch
from torch import Tensor

from lomar.engines.tensor.rollout import differentiable_rollout
from lomar.errors import InputError
from lomar.evaluation.hardware import memory_limit
from lomar.evaluation.trial import Trial
from lomar.matching import Instances
from lomar.policies import Policy
from lomar.text import listed

EPISODES = 3
ARRIVALS = 12
NOISE = 0.05  # on every weight, as a layer that begins at 0 would hide those before it
TOLERANCE = 1e-4  # of a logit

log = logging.getLogger(__name__)


def probe(policy: Policy, trial: Trial, episodes_in_a_step: int | None) -> None:
    """`episodes_in_a_step` is given if they are all held for autograd."""
    name = type(policy).__name__
    if not any(parameter.requires_grad for parameter in policy.parameters()):
        raise InputError(f"{name} has no parameter to train: give it `n_features`, or a layer that is not frozen.")
    for key, layer in policy.named_modules():
        if isinstance(layer, torch.nn.modules.batchnorm._BatchNorm):
            raise InputError(
                f"{name}.{key} is a BatchNorm, which mixes the episodes of a batch, so that training would see what "
                "serving cannot: use LayerNorm."
            )
    some = trial.sample()[:EPISODES]
    some = Instances(some.problem, some.weights, some.ids, some.progress, fields=some.fields)
    with torch.random.fork_rng(devices=[]):
        shaken = copy.deepcopy(policy)
        for parameter in shaken.parameters():
            parameter.data += NOISE * torch.randn_like(parameter)
        try:
            _check_episodes_stay_apart(shaken.exact(), trial, some)
            held = _check_gradients(shaken.train(), trial, some)
        except RuntimeError as error:
            if not any(word in str(error) for word in ("dtype", "scalar type")):
                raise
            raise InputError(
                f"{name} mixes floats of two widths ({error}). What it is shown is float64, and its parameters are "
                "float32 in training and float64 afterwards: convert inputs with `.to(self.dtype)`."
            ) from error
    needed = held * (episodes_in_a_step or 0) * trial.dataset.n_arrivals
    if needed > memory_limit():
        raise InputError(
            f"Autograd needs about {needed / 1e9:,.0f} GB for a step of {name}, and there are "
            f"{memory_limit() / 1e9:.0f}: lower batch_size, and raise trainer.accumulate_grad_batches."
        )


def _logits(policy: Policy, trial: Trial, instances: Instances) -> Iterator[Tensor]:
    turns = differentiable_rollout(policy, trial.expert, trial.settings.promise, instances)
    return (turn.advice.logits for turn in itertools.islice(turns, ARRIVALS))


def _check_episodes_stay_apart(policy: Policy, trial: Trial, some: Instances) -> None:
    """The last episode is the one that is compared, so that a layer which only looks back in the batch shows too."""
    for together, alone in zip(_logits(policy, trial, some), _logits(policy, trial, some[-1:]), strict=True):
        if together.isnan().any():
            raise InputError(f"{type(policy).__name__} gives logits that are not numbers: check its inputs.")
        if not torch.allclose(together[-1:], alone, TOLERANCE, TOLERANCE):
            raise InputError(
                f"{type(policy).__name__} advises otherwise on an episode alone than in a batch, so serving would "
                "differ from the test. It mixes episodes, or draws at random outside training. `forward(rows)` gets "
                "the rows of many episodes: to look across the items of one, write `logits(seen, context)`."
            )


def _check_gradients(policy: Policy, trial: Trial, some: Instances) -> float:
    """Warn of parameters that no logit depends on. Return the bytes that autograd holds for one arrival."""
    held = []

    def noted(tensor: Tensor) -> Tensor:
        held.append(0 if tensor.is_leaf and tensor.requires_grad else tensor.nbytes)
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(noted, lambda tensor: tensor):
        logits = torch.cat(list(_logits(policy, trial, some)))
    total = logits[logits.isfinite()].sum()
    if total.requires_grad:
        total.backward()
    learning = {key: own for key, own in policy.named_parameters() if own.requires_grad}
    unreached = [key for key, own in learning.items() if own.grad is None]
    if unreached and logits[:, 1:].isfinite().any():
        message = f"No logit of {type(policy).__name__} depends on {listed(unreached)}, so training cannot change them"
        if len(unreached) == len(learning):
            raise InputError(f"{message}: look for `detach` or `no_grad`.")
        log.warning("%s. If that is meant, freeze them with requires_grad_(False).", message)
    return sum(held) / len(logits)
