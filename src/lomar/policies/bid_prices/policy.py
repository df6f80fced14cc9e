"""The default policy: its fitting, and its features on the tensor engine."""

import copy
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from lomar.advisers.bid_prices import features
from lomar.advisers.bid_prices.features import FEATURES, Candidate, Overview
from lomar.advisers.bid_prices.fitted import FittedBidPricePolicy
from lomar.advisers.bid_prices.renting import RENT_FEATURES
from lomar.advisers.bid_prices.statistics import Freedom, Statistics, Stay
from lomar.advisers.state import Scale
from lomar.errors import flag
from lomar.experts.prices import pricing_of
from lomar.experts.rents import TimePrices
from lomar.experts.usual_day import UsualDay
from lomar.matching import Edges, Instances, Observation, Problem, Promise, TensorProblem
from lomar.matching.promise import ALL_MODES
from lomar.matching.shifts import with_traffic
from lomar.modes import mode_of
from lomar.policies.base import Context, Policy
from lomar.policies.bid_prices.stays import usual_stay
from lomar.policies.forecast import expected_best
from lomar.prices.tuning import ROUNDS, capacities_of, dual_prices, haste, recurs
from lomar.prices.values import REFITS, ValueTable, days_present, fit_values

PACED_PARTS = (0.0, 0.5, 1.0)  # of dual descent's price in the starting price; the rest is the table's
PRICE_FACTORS = (1.0, 0.95, 0.9, 0.75, 0.5, 0.0)
CLEARLY_LESS = 0.998  # than the best so far; the factors after one that earns so are not tried
SHAPE_SAMPLE = 1_000_000  # edges from which the distribution of weights is taken
OTHER_TABLES_EDGES = 500_000  # each is fitted on this many, or on half as many as the first if that is more


class BidPricePolicy(Policy):
    """The starting price of a place mixes the value table's with dual descent's, as earns most on training data.

    Both follow today's traffic and level of weights. With `item_statistics`, they are fitted for each item, which ties
    the model to those items. Without, or if each episode has new items, an item's outlook is estimated as the episode
    goes, and any items will do. The buffers are the fields of `FittedBidPricePolicy`.
    """

    disposal_modes = ALL_MODES
    fitted_as = FittedBidPricePolicy
    shares: Tensor
    rate: Tensor
    mean: Tensor
    best: Tensor
    prices: Tensor
    steps: Tensor
    first_row: Tensor
    block: Tensor
    cells: Tensor
    other_cells: Tensor
    volume: Tensor
    freedom: Tensor
    stay: Tensor

    def __init__(self, hidden: Sequence[int] = (64, 64), sharpness: float = 20.0, item_statistics: bool = True) -> None:
        super().__init__(len(FEATURES), hidden, sharpness)
        self.item_statistics = flag("policy.item_statistics", item_statistics)
        first, *_, weight, bias = self.network.parameters()
        with torch.no_grad():  # begin with no correction at all
            first[:, [name.startswith("guard") for name in FEATURES]] = 0
            weight.zero_()
            bias.zero_()
        self.register_buffer("shares", torch.tensor([1.0, 0.0], dtype=torch.float64))
        for name in ("rate", "mean", "best", "prices", "steps", "volume", "freedom", "stay"):
            self.register_buffer(name, torch.zeros(0, dtype=torch.float64))
        for name, empty in Statistics().table._asdict().items():
            self.register_buffer(name, torch.from_numpy(empty.T.copy()))
        self.register_buffer("other_cells", torch.zeros(0, 0, 2))
        self.usual = UsualDay()
        self.renting = TimePrices()

    @property
    def uses_item_statistics(self) -> bool:  # type: ignore[override]
        return len(self.block) > 0 or self.renting.uses_item_statistics

    @property
    def fades(self) -> bool:
        """Whether it moves towards its unguarded start under a looser guard than it was trained for."""
        free = Freedom(*self.freedom.tolist())
        return free.floor < free.least_attention

    def fit(self, sample: Instances) -> None:
        super().fit(sample)
        by_item = self.item_statistics and recurs(sample)
        if mode_of(sample.problem).timed:
            self.keep_features(len(RENT_FEATURES))
            first = next(self.network.parameters()).data
            nn.init.uniform_(first, -0.17, 0.17)[:, [name.startswith("guard") for name in RENT_FEATURES]] = 0
        elif not by_item and type(self).features is BidPricePolicy.features and (stay := usual_stay(sample)):
            self.stay = self.stay.new_tensor(stay)
            self.keep_features(len(FEATURES) + 1)
            nn.init.uniform_(next(self.network.parameters()).data[:, -1], -0.17, 0.17)
        self._fit_statistics(sample, by_item)

    def refit(self, sample: Instances) -> None:
        """A model from before days were read goes on without, as its network was trained so."""
        self._fit_statistics(sample, self.uses_item_statistics, reads=len(self.usual.spreads) > 0)

    def _fit_statistics(self, sample: Instances, by_item: bool, reads: bool = True) -> None:
        problem = sample.problem
        unit = float(self.unit)
        if mode_of(problem).timed:
            self.renting.fit(lambda: sample, "none")
            self.renting.items = self.renting.items if by_item else self.renting.items.mean(0, keepdim=True)
            return
        horizon = problem.horizon("policy=bid_prices")
        edges = self.usual.fit(sample, by_item) if reads else sample.edges
        pricing = pricing_of(sample, mode_of(problem).name)
        capacities = capacities_of(sample)
        timed = reads and not np.isnan(edges.progress).all()
        volume = edges.lengths.mean() if timed else horizon
        degrees = np.bincount(edges.item, minlength=problem.n_items)
        rate = (degrees.clip(1) / (days_present(capacities, len(sample)) * volume))[pricing.stand_in]
        of_items = [rate, pricing.means / unit, *(part / unit for part in pricing.descending())]
        self.volume = self.volume.new_tensor([volume] * reads)
        if by_item:
            duals = pricing.duals + np.zeros(len(rate))
            of_items = [values + np.zeros(len(rate)) for values in of_items]
            if pricing.money:  # only the edges to come are of use
                tables = [fit_values(edges, np.sign(capacities), horizon, 0 * duals, refits=0)]
            else:
                tables = [fit_values(edges, capacities, horizon, duals, REFITS // haste(edges))]
                tables += [_for_traffic(edges, capacities, horizon, tables[0], factor) for factor in (0.5, 2) if timed]
            self.keep(self.fitted().with_tables([table.of_items(pricing.stand_in) for table in tables], unit))
        else:
            of_items = [values.mean(keepdims=True) for values in of_items]
        self.rate, self.mean, self.prices, self.steps = map(torch.from_numpy, of_items)
        some = slice(None, None, 1 + len(edges.item) // SHAPE_SAMPLE)
        means = np.broadcast_to(of_items[1] * unit, problem.n_items)
        self.best = expected_best(torch.from_numpy(edges.weight[some] / means[edges.item[some]]))

    def choose_start(self, reward: Callable[[], float]) -> None:
        @cache
        def reward_of(paced: float, factor: float) -> float:
            self.shares = self.shares.new_tensor([1 - paced, paced]) * factor
            return reward()

        paced = max(PACED_PARTS, key=lambda part: reward_of(part, 1.0))
        factor = 1.0
        reward_at = partial(reward_of, paced)
        for place, lower in enumerate(PRICE_FACTORS):
            if place > 2 and reward_at(PRICE_FACTORS[place - 1]) < CLEARLY_LESS * reward_at(factor):
                break
            factor = max(factor, lower, key=reward_at)
        self.shares = self.shares.new_tensor([1 - paced, paced]) * factor

    def prepare_for_freedom(self, free_shares: Tensor, promise: Promise, problem: Problem) -> None:
        """Before training under `promise`: note the shares to use with no guard, and the banks that it meets."""
        banked = max(promise.carry, promise.credit) / features.full_episode(Scale.of(problem, float(self.unit)))
        least = max(promise.rho - banked, 0.0)
        self.freedom = self.shares.new_tensor([*free_shares.tolist(), promise.rho, least, promise.slack])

    def unguarded(self) -> "BidPricePolicy":
        """A copy that advises under any guard as this one does under none."""
        other = copy.deepcopy(self)
        if len(self.freedom):
            other.freedom = self.freedom.new_tensor(Freedom(*self.freedom.tolist()).wholly_free())
        return other

    def unfading(self) -> "BidPricePolicy":
        """A copy that advises under a looser guard as it was trained to, and does not move towards its start."""
        other = copy.deepcopy(self)
        free = Freedom(*self.freedom.tolist())
        other.freedom = self.freedom.new_tensor(free._replace(floor=free.least_attention))
        return other

    def item_figures(self) -> list[Tensor]:
        return list(map(torch.from_numpy, self.fitted().item_figures()))

    def take_items(self, items: Tensor) -> None:
        self.keep(self.fitted().for_items(items.numpy()))

    def _statistics(self) -> Statistics:
        """With tensors for its arrays."""
        by_item = len(self.block) > 0
        degrees = self.cells[self.first_row[:-1], 0].to(self.rate) if by_item else torch.zeros_like(self.rate)
        table_share, paced_share = self.shares.tolist()
        tensors: dict[str, Any] = {
            "items": torch.stack([self.rate, self.mean, self.prices, self.steps, degrees], 1),
            "best": self.best,
            "table": ValueTable._make((self.first_row, self.block, self.cells.float().T)),
            "other_cells": self.other_cells.float().flatten(0, 1).T,
        }
        return Statistics(
            by_item=by_item,
            table_share=table_share,
            paced_share=paced_share,
            volume=float(self.volume.sum()) or 1.0,
            usual=self.usual.compiled(),
            freedom=Freedom(*self.freedom.tolist()),
            stay=Stay(*self.stay.tolist()),
            **tensors,
        )

    def empty_memory(self, problem: TensorProblem, episodes: int) -> Tensor:
        return self.usual.start(problem, episodes)

    def memory_after(self, seen: Observation, memory: Tensor) -> Tensor:
        return self.usual.remember(seen, memory)

    def trust(self, seen: Observation, context: Context) -> Tensor | None:
        known = self._statistics()
        if not known.freedom.least_attention:
            return None
        return features.trust_in_network(known, self._attention(known, seen, context))[:, 0]

    def features(self, seen: Observation, context: Context) -> tuple[list[Tensor], list[Tensor]]:
        problem = seen.problem
        used = seen.ledger.count
        theirs = context.expert.count
        margins = context.verdict.margins
        known = self._statistics()
        scale = Scale.of(problem, float(self.unit))
        *of_day, levels, first_seen = self.usual.reading(context.memory, problem)
        options = seen.gains.bool()
        reached = seen.weights.bool()
        total = partial(torch.sum, dim=1, keepdim=True)
        reading: Any = tuple(figure.unsqueeze(1) for figure in of_day)
        now = features.now_of(
            known, scale, seen.t, reading, total(options.double()), self._attention(known, seen, context)
        )

        of_edge = seen.weights, seen.gains, margins[:, 1:], seen.chosen(context.verdict.fallback)
        one = Candidate(problem.indices, *of_edge, problem.capacity, used, theirs, levels, *context.history.edges[:2])
        own, shared = features.of_option(known, scale, now, one)
        best_surplus = own.surplus.where(options, -4.0).amax(1, keepdim=True).clamp(min=-4)
        gaps = features.of_rivals(own.surplus, own.gain, best_surplus, own.gain.amax(1, keepdim=True))

        forecast = total(shared * options) / total(options).clamp(min=1)
        clock = seen.progress("policy=bid_prices").unsqueeze(1)
        nearby = total(used * reached), total(problem.capacity * reached)
        whole = Overview(best_surplus, forecast, total(used), total(theirs), margins[:, :1], clock, *nearby)
        common = features.of_arrival(known, scale, now, whole)[: self.n_features - len(own) - len(gaps)]
        if len(self.stay):  # the last input is an item's own, so all are given for each item
            last = features.tenure(known.stay, clock - first_seen, problem.capacity)
            return [torch.as_tensor(x).to(used).expand_as(used) for x in (*own, *gaps, *common, last)], []
        return [x.expand_as(used) for x in own + gaps], [
            torch.as_tensor(x).to(used).expand_as(clock)[:, 0] for x in common
        ]

    def _attention(self, known: Statistics, seen: Observation, context: Context) -> Tensor:
        bank = seen.gains.new_zeros(len(seen.gains), 1) + context.bank
        return features.attention_to_guard(
            known, Scale.of(seen.problem, float(self.unit)), context.rho, context.slack, bank
        )


def _for_traffic(edges: Edges, capacities: np.ndarray, horizon: int, like: ValueTable, factor: float) -> ValueTable:
    """The table for days with `factor` times the arrivals, made from the latest of these."""
    wanted = max(OTHER_TABLES_EDGES, len(edges.item) / 2) / (factor * max(edges.sizes.mean(), 1))
    days = slice(-max(2, int(wanted)), None)
    other = with_traffic(edges.episodes(range(edges.n_episodes)[days]), factor, np.random.default_rng(0))
    duals = dual_prices(other, capacities[days].mean(0), rounds=ROUNDS // 2 // haste(edges))
    return fit_values(other, capacities[days], horizon, duals, REFITS // 2 // haste(edges), like)
