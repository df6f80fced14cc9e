"""The paper's policy: inv-ff-hist of Alomrani et al., with the features listed in appendix A.1.1."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from lomar.errors import flag
from lomar.machine.formulas import at_least
from lomar.machine.jit import formula, helper
from lomar.matching import Instances, Observation, TensorProblem
from lomar.policies.base import Context, Policy
from lomar.policies.state import Choice, Scale, State


class Standard(NamedTuple):
    """A feature goes into the network as (its value - centre) * factor."""

    centre: np.ndarray = np.zeros(0)  # [F] float64
    factor: np.ndarray = np.zeros(0)
    fills_mean: bool = False  # on an item's first edge, its mean weight is that edge's rather than 0


N_FEATURES = 13
UNCHANGED = Standard(np.zeros(N_FEATURES), np.ones(N_FEATURES))
LEAST_SPREAD = 0.05  # a feature that hardly varies in training is not blown up


class PaperPolicy(Policy):
    """`standardise` prepares the same features so that the same network learns from them. It does two things.

    An item with no past edge has the present weight as its mean. A mean of 0 would make it look like the poorest of
    items, so that the first arrival is always matched and a skip there is never tried.

    Each feature is also centred and scaled by its training data, which the first layer could equally do.
    """

    centre: Tensor  # [F], as is the next: the fields of `Standard`
    factor: Tensor

    def __init__(self, hidden: Sequence[int] = (100, 100), sharpness: float = 20.0, standardise: bool = False) -> None:
        super().__init__(N_FEATURES, hidden, sharpness)
        self.standardise = flag("policy.standardise", standardise)
        if standardise:
            self.register_buffer("centre", torch.tensor(UNCHANGED.centre))
            self.register_buffer("factor", torch.tensor(UNCHANGED.factor))
            for parameter in self.network[-1].parameters():  # the threshold begins at the weights' centre
                torch.nn.init.zeros_(parameter)

    def measure(self, features_met: Callable[[Self], np.ndarray]) -> None:
        if not self.standardise:
            return
        probe = copy.deepcopy(self)  # its threshold is always the mean weight
        probe.network = nn.Sequential(nn.Linear(N_FEATURES, 1, device="meta")).to_empty(device="cpu")
        for parameter, value in zip(probe.network.parameters(), (0, 1), strict=True):
            nn.init.constant_(parameter, value)
        if len(rows := features_met(probe)):
            self.centre = torch.from_numpy(rows.mean(0, np.float64))
            self.factor = torch.from_numpy(1 / rows.std(0, np.float64).clip(min=LEAST_SPREAD))
            self.factor[0] = 1.0  # the weight is also the score, whose scale is the sharpness

    def refit(self, sample: Instances) -> None:
        """It has no statistics but those that its network was trained with."""

    def compiled(self, problem: TensorProblem) -> Standard:
        return Standard(self.centre.cpu().numpy(), self.factor.cpu().numpy(), True) if self.standardise else UNCHANGED

    def features(self, seen: Observation, context: Context) -> tuple[list[Tensor], list[Tensor]]:
        problem, ledger, unit = seen.problem, seen.ledger, self.unit
        (degree, total, squares), past = context.history.edges, max(seen.t, 1)
        of_items = [seen.weights / unit, *_moments(degree, total, squares, unit), degree / past]

        (matches, squares, largest, smallest), reward = context.history.matches, ledger.reward / unit
        of_episodes = [
            torch.full_like(reward, min((seen.t + 1) / problem.horizon("policy=paper"), 1.0)),
            seen.weights.sign().mean(1),
            largest / unit,
            smallest / unit,
            *_moments(matches, ledger.reward, squares, unit),
            ledger.count.sum(1) / problem.total_capacity,
            (seen.t - matches) / past,
            reward / problem.total_capacity,
        ]
        if not self.standardise:
            return of_items, of_episodes
        of_items[1] = torch.where(degree > 0, of_items[1], of_items[0])
        each = zip([*of_items, *of_episodes], self.centre, self.factor, strict=True)
        standard = [(feature - centre) * factor for feature, centre, factor in each]
        return standard[: len(of_items)], standard[len(of_items) :]


@helper
def paper_features(standard: Standard, scale: Scale, state: State, choice: Choice, rows: np.ndarray) -> None:
    unit, t, matches, totals = scale.unit, choice.arrival.t, state.matches[0], state.ours.totals[0]
    reward, past = totals["reward"] / unit, max(t, 1)
    mean, variance = _moments(matches["number"], totals["reward"], matches["squares"], unit)
    of_arrival = (
        min((t + 1) / scale.horizon, 1.0),
        len(choice.arrival.item) / len(state.ours.used),
        matches["largest"] / unit,
        matches["smallest"] / unit,
        mean,
        variance,
        totals["used"] / scale.total_capacity,
        (t - matches["number"]) / past,
        reward / scale.total_capacity,
    )
    for index, option in enumerate(choice.options):
        edges = state.edges[option["item"]]
        mean, variance = _moments(edges["number"], edges["total"], edges["squares"], unit)
        if standard.fills_mean and not edges["number"]:
            mean = option["weight"] / unit
        of_option = (option["weight"] / unit, mean, variance, edges["number"] / past)
        for place, value in enumerate(of_option + of_arrival):
            rows[index, place] = (value - standard.centre[place]) * standard.factor[place]
        option["dearer"] = option["cheaper"] = 0.0


@formula
def _moments(number: Any, total: Any, squares: Any, unit: Any) -> tuple[Any, Any]:
    mean = total / (at_least(number, 1.0) * unit)
    return mean, squares / (at_least(number, 1.0) * unit * unit) - mean * mean
