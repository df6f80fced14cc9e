"""A policy that forecasts what each item could still get, and sees the guard's margins."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from lomar.advisers.forecast import LOG_EDGES, pooled_outlook
from lomar.errors import flag
from lomar.matching import Instances, Observation
from lomar.policies.base import Context, Policy

GRID = 256
QUANTILES = 256
# In the order of the network's inputs. Weights and margins are in units. Those marked "guard" are scaled by rho, so
# that a model trained at rho = 0 stays blind to the guard.
FEATURES = {
    "surplus": "the gain less the best edge that the item can expect if it must share arrivals with its rivals",
    "gain": "the rise in reward",
    "over_alone": "the gain less the best edge that it can expect if it need not share",
    "surplus_gap": "the surplus less the best of this arrival",
    "gain_gap": "the gain less the best of this arrival",
    "mean_weight": "the item's mean edge weight",
    "log_edges": "the edges that the item can expect for each free place",
    "displaced": "the weight that free disposal would drop",
    "room": "the share of the item's places that are free",
    "guard_margin": "the margin if it is taken",
    "guard_margin_near": "the same, close to 0",
    "guard_fallback": "whether it is the move that the guard would fall back on",
    "guard_lead": "whether we have used more of the item than the expert, or less",
    "progress": "the share of the expected arrivals that have come",
    "log_load": "the arrivals to come for each free place",
    "log_rivals": "the items with room that an arrival can be expected to reach",
    "log_options": "the items that would gain from this arrival",
    "best_surplus": "the best surplus among them",
    "mean_forecast": "the mean shared forecast of the items with room",
    "total_room": "the share of all places that are free",
    "guard_skip_margin": "the margin after a skip",
    "guard_skip_margin_near": "the same, close to 0",
    "guard_experts_total_room": "the share of all places that are free for the expert",
}


class ForecastPolicy(Policy):
    """Compares a gain with the best edge that the item can still expect.

    With `item_statistics`, each item's edge rate and weights come from the training data, which ties the
    model to those items. Without, they are estimated as the episode goes, and any items will do.
    """

    rate: Tensor  # [U] edges per arrival; [1] if pooled over items, as are the next two
    mean: Tensor  # [U] mean edge weight, in units
    best: Tensor  # [U, GRID] the expected best edge, in units, by the expected number of edges
    disposal_modes = ("none", "free")

    def __init__(self, hidden: Sequence[int] = (64, 64), sharpness: float = 20.0, item_statistics: bool = True) -> None:
        super().__init__(len(FEATURES), hidden, sharpness)
        self.item_statistics = flag("policy.item_statistics", item_statistics)
        first, *_, weight, bias = self.network.parameters()
        with torch.no_grad():  # begin blind to the guard, with thresholds near the forecast itself
            first[:, [name.startswith("guard") for name in FEATURES]] = 0
            weight.mul_(0.1)
            bias.zero_()
        for name in ("rate", "mean", "best"):
            self.register_buffer(name, torch.zeros(0, dtype=torch.float64))

    @property
    def uses_item_statistics(self) -> bool:  # type: ignore[override]
        return len(self.rate) > 1

    @property
    def reads_history(self) -> bool:  # type: ignore[override]
        return not self.uses_item_statistics or type(self) is not ForecastPolicy

    def fit(self, sample: Instances) -> None:
        super().fit(sample)
        arrivals = sample.weights.flatten(0, 1) / self.unit
        arrivals = arrivals[arrivals.any(1)]
        pooled = arrivals[arrivals > 0]
        by_item = self.item_statistics and sample.problem.item_names is not None
        columns = arrivals.T if by_item else arrivals.view(1, -1)
        edges = [column[column > 0] if column.any() else pooled for column in columns]
        self.rate = columns.sign().mean(1).clamp(min=1 / len(arrivals))
        self.mean = torch.stack([weights.mean() for weights in edges])
        self.best = torch.stack([expected_best(weights) for weights in edges])

    def item_figures(self) -> list[Tensor]:
        return [self.rate, self.mean]

    def take_items(self, items: Tensor) -> None:
        self.rate = self.rate[items]
        self.mean = self.mean[items]
        self.best = self.best[items]

    def features(self, seen: Observation, context: Context) -> tuple[list[Tensor], list[Tensor]]:
        problem = seen.problem
        unit = self.unit
        horizon = problem.horizon("policy=forecast")
        left = max(horizon - seen.t - 1, 0) + 0.1
        gains = seen.gains / unit
        option = gains.sign()
        rate, mean = self._item_statistics(seen, context)

        room = problem.capacity - seen.ledger.count
        free = room.sign()
        rivals = (rate * free).sum(1).clamp(min=1)  # items with room that an arrival reaches
        log_edges = (rate * left / room.clamp(min=1)).log()
        log_rivals = rivals.log()
        alone = self._forecast(log_edges, mean)
        shared = self._forecast(log_edges - log_rivals.unsqueeze(1), mean)
        surplus = gains - shared
        best_surplus = torch.where(seen.gains.bool(), surplus, -4.0).amax(1)
        n_free = free.sum(1).clamp(min=1)

        rho = context.rho
        margins = (context.verdict.margins / unit).clamp(-2, 4) * rho
        near = margins.clamp(-0.2, 0.2) * 5
        lead = seen.ledger.count - context.expert.count

        of_items = {
            "surplus": surplus,
            "gain": gains,
            "over_alone": 2 * (gains - alone),
            "surplus_gap": 2 * (surplus - best_surplus.unsqueeze(1)),
            "gain_gap": 2 * (gains - gains.amax(1, keepdim=True)),
            "mean_weight": (mean - 1).expand_as(gains),
            "log_edges": log_edges / 2 - 1,
            "displaced": seen.weights / unit - gains,
            "room": room / problem.capacity,
            "guard_margin": margins[:, 1:],
            "guard_margin_near": near[:, 1:],
            "guard_fallback": seen.chosen(context.verdict.fallback).double() * rho,
            "guard_lead": lead.clamp(-1, 1) * rho,
        }
        of_episodes = {
            "progress": torch.full_like(rivals, 2 * min(seen.t / horizon, 2.0) - 1),
            "log_load": (left / room.sum(1).clamp(min=1)).log() / 2,
            "log_rivals": log_rivals,
            "log_options": option.sum(1).clamp(min=1).log(),
            "best_surplus": 2 * best_surplus,
            "mean_forecast": (shared * free).sum(1) / n_free - 1,
            "total_room": (room.sum(1) / problem.total_capacity) * 2 - 1,
            "guard_skip_margin": margins[:, 0],
            "guard_skip_margin_near": near[:, 0],
            "guard_experts_total_room": (1 - context.expert.count.sum(1) / problem.total_capacity) * (2 * rho),
        }
        return list(of_items.values()), list(of_episodes.values())  # in the order of FEATURES

    def _item_statistics(self, seen: Observation, context: Context) -> tuple[Tensor, Tensor]:
        if self.uses_item_statistics:
            return self.rate, self.mean
        degree, total, _ = context.history.edges
        return pooled_outlook(degree, total / self.unit, seen.t, self.rate, self.mean)

    def _forecast(self, log_edges: Tensor, mean: Tensor) -> Tensor:
        low, high = LOG_EDGES
        column = ((log_edges - low) * (GRID / (high - low))).clamp(0, GRID - 1).long()
        if self.uses_item_statistics:
            return self.best.T.gather(0, column)
        return self.best[0].take(column) * mean


def expected_best(weights: Tensor) -> Tensor:
    """[GRID] the expected largest of a Poisson number of draws from `weights`."""
    levels = torch.arange(QUANTILES, dtype=torch.float64, device=weights.device)
    quantiles = weights.sort().values[((levels + 0.5) / QUANTILES * len(weights)).long()]
    steps = quantiles.diff(prepend=quantiles.new_zeros(1))
    edges = torch.logspace(*LOG_EDGES, GRID, math.e, dtype=torch.float64, device=weights.device)
    return -torch.expm1(-edges.outer(1 - levels / QUANTILES)) @ steps
