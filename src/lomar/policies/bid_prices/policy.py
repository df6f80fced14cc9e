"""The default policy: its fitting, and its features on the tensor engine."""

import copy
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from lomar.advisers.bid_prices import features
from lomar.advisers.bid_prices.bundling import BUNDLE_FEATURES
from lomar.advisers.bid_prices.features import FEATURES, LEAST_SURPLUS, Candidate, Overview
from lomar.advisers.bid_prices.fitted import FittedBidPricePolicy
from lomar.advisers.bid_prices.hints import FURTHEST, OF_HINTS, scaled_hint
from lomar.advisers.bid_prices.renting import RENT_FEATURES
from lomar.advisers.bid_prices.statistics import Freedom, Hinting, Statistics, Stay
from lomar.advisers.state import Scale
from lomar.errors import flag, refuse
from lomar.experts.prices import pricing_of
from lomar.experts.rents import TimePrices
from lomar.experts.usual_day import UsualDay
from lomar.matching import Instances, Observation, Problem, Promise, TensorProblem
from lomar.matching.fields import HINT, Field
from lomar.matching.promise import ALL_MODES
from lomar.modes import mode_of
from lomar.policies.base import Context, Policy
from lomar.policies.bid_prices.parameters import START_SEARCH, STATISTICS
from lomar.policies.bid_prices.stays import usual_stay
from lomar.policies.bid_prices.tables import value_tables
from lomar.policies.forecast import expected_best
from lomar.prices.tuning import capacities_of, recurs
from lomar.prices.values import ValueTable, days_present, places_asked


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
    hinting: Tensor

    def __init__(self, hidden: Sequence[int] = (64, 64), sharpness: float = 20.0, item_statistics: bool = True) -> None:
        super().__init__(len(FEATURES), hidden, sharpness)
        self.item_statistics = flag("policy.item_statistics", item_statistics)
        self._blind_to_guard(FEATURES)
        for parameter in self.network[-1].parameters():  # begin with no correction at all
            nn.init.zeros_(parameter)
        self.register_buffer("shares", torch.tensor([1.0, 0.0], dtype=torch.float64))
        for name in ("rate", "mean", "best", "prices", "steps", "volume", "freedom", "stay", "hinting"):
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
    def needs(self) -> tuple[Field, ...]:  # type: ignore[override]
        return (HINT,) if len(self.hinting) else ()

    @property
    def fades(self) -> bool:
        """Whether it moves towards its unguarded start under a looser guard than it was trained for."""
        free = Freedom(*self.freedom.tolist())
        return free.floor < free.least_attention

    def fit(self, sample: Instances) -> None:
        super().fit(sample)
        by_item = self.item_statistics and recurs(sample)
        has_own_features = type(self).features is not BidPricePolicy.features
        mode = mode_of(sample.problem)
        names = RENT_FEATURES if mode.timed else BUNDLE_FEATURES if mode.bundled else FEATURES
        if mode.bundled and not by_item:
            refuse("policy.item_statistics", "false", "true, as bundles are made of particular items")
        if names is not FEATURES:
            self.keep_features(len(names))
            _draw(self._inputs)
            self._blind_to_guard(names)
        elif not by_item and not has_own_features and (stay := usual_stay(sample)):
            self.stay = self.stay.new_tensor(stay)
            self.keep_features(len(FEATURES) + 1)
            _draw(self._inputs[:, -1])
        if not has_own_features and len(hints := sample.edges.hint):
            self.hinting = self.hinting.new_tensor(Hinting.of(hints))
            others = len(names) + bool(len(self.stay))
            self.keep_features(others + OF_HINTS)
            _draw(self._inputs[:, others:])
        self._fit_statistics(sample, by_item)

    def refit(self, sample: Instances) -> None:
        """A model from before days were read goes on without, as its network was trained so."""
        self._fit_statistics(sample, self.uses_item_statistics, reads=len(self.usual.spreads) > 0)

    @property
    def _inputs(self) -> Tensor:
        """[units, features] the weights of the network's first layer."""
        return next(self.network.parameters()).data

    def _blind_to_guard(self, names: Sequence[str]) -> None:
        self._inputs[:, [name.startswith("guard") for name in names]] = 0

    def _fit_statistics(self, sample: Instances, by_item: bool, reads: bool = True) -> None:
        problem = sample.problem
        if mode_of(problem).timed:
            self.renting.fit(lambda: sample, "none")
            self.renting.items = self.renting.items if by_item else self.renting.items.mean(0, keepdim=True)
            return
        unit = float(self.unit)
        horizon = problem.horizon("policy=bid_prices")
        edges = self.usual.fit(sample, by_item) if reads else sample.edges
        pricing = pricing_of(sample, mode_of(problem).name)
        capacities = capacities_of(sample)
        has_clock = reads and not np.isnan(edges.progress).all()
        volume = edges.lengths.mean() if has_clock else horizon
        self.volume = self.volume.new_tensor([volume] if reads else [])

        def kept(values: np.ndarray) -> Tensor:
            return torch.from_numpy(values + np.zeros(problem.n_items) if by_item else values.mean(keepdims=True))

        degrees = places_asked(edges, problem).clip(1)
        prices, steps = pricing.descending()
        self.rate = kept((degrees / (days_present(capacities, len(sample)) * volume))[pricing.stand_in])
        self.mean = kept(pricing.means / unit)
        self.prices = kept(prices / unit)
        self.steps = kept(steps / unit)
        if by_item:
            self.keep(self.fitted().with_tables(value_tables(edges, capacities, horizon, pricing, has_clock), unit))
        if problem.bundles:
            return
        some = slice(None, None, 1 + len(edges.item) // STATISTICS.shape_edges)
        means = np.broadcast_to(self.mean.numpy() * unit, problem.n_items)
        self.best = expected_best(torch.from_numpy(edges.weight[some] / means[edges.item[some]]))

    def choose_start(self, reward: Callable[[], float]) -> None:
        """The prices that earn most if hints are ignored, and then how far to trust any hints."""
        if not len(self.hinting):
            self._choose_shares(reward)
            return

        def reward_at(pull: float) -> float:
            self._set_pull(pull)
            return reward()

        self._set_pull(0.0)
        self._choose_shares(reward)
        pulls = [0.0, *(sign * size for size in START_SEARCH.pulls for sign in (1, -1))]
        self._set_pull(max(pulls, key=reward_at))

    def _set_pull(self, pull: float) -> None:
        self.hinting = self.hinting.new_tensor(Hinting(*self.hinting.tolist())._replace(pull=pull))

    def _choose_shares(self, reward: Callable[[], float]) -> None:
        @cache
        def reward_of(paced: float, factor: float) -> float:
            self.shares = self.shares.new_tensor([1 - paced, paced]) * factor
            return reward()

        paced = max(START_SEARCH.paced_parts, key=lambda part: reward_of(part, 1.0))
        reward_at = partial(reward_of, paced)
        best = 1.0
        for tried, factor in enumerate(START_SEARCH.factors, 1):
            best = max(best, factor, key=reward_at)
            if tried >= START_SEARCH.always_tried and reward_at(factor) < START_SEARCH.give_up_below * reward_at(best):
                break
        self.shares = self.shares.new_tensor([1 - paced, paced]) * best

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
            hinting=Hinting(*self.hinting.tolist()),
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
        today = self.usual.reading(context.memory, problem)
        options = seen.gains.bool()
        reached = seen.weights.bool()
        total = partial(torch.sum, dim=1, keepdim=True)
        reading = today.horizon.unsqueeze(1), today.progress.unsqueeze(1), today.log_level.unsqueeze(1)
        attention = self._attention(known, seen, context)
        now = features.now_of(known, scale, seen.t, reading, total(options.double()), attention)

        candidates = Candidate(
            item=problem.indices,
            weight=seen.weights,
            gain=seen.gains,
            margin=margins[:, 1:],
            is_experts=seen.chosen(context.verdict.fallback),
            capacity=problem.capacity,
            used=used,
            expert_used=theirs,
            level=today.item_levels,
            edges=context.history.edges[0],
            total=context.history.edges[1],
        )
        own, shared = features.of_option(known, scale, now, candidates)
        best_surplus = own.surplus.where(options, LEAST_SURPLUS).amax(1, keepdim=True).clamp(min=LEAST_SURPLUS)
        gaps = features.of_rivals(own.surplus, own.gain, best_surplus, own.gain.amax(1, keepdim=True))

        clock = seen.progress("policy=bid_prices").unsqueeze(1)
        whole = Overview(
            best_surplus=best_surplus,
            mean_forecast=total(shared * options) / total(options).clamp(min=1),
            used=total(used),
            expert_used=total(theirs),
            skip_margin=margins[:, :1],
            by_clock=clock,
            used_nearby=total(used * reached),
            capacity_nearby=total(problem.capacity * reached),
        )
        common = features.of_arrival(known, scale, now, whole)[: self.n_features - len(own) - len(gaps)]
        last = []
        if len(self.stay):
            last.append(features.tenure(known.stay, clock - today.first_seen, problem.capacity))
        if len(self.hinting):
            hints = scaled_hint(known.hinting, seen.hints)
            own = own._replace(surplus=own.surplus + known.hinting.pull * hints)
            last += [hints, hints.where(options, -FURTHEST).amax(1, keepdim=True)]
        if last:  # some of these are an item's own, so all are given for each item
            return [_like(used, feature) for feature in (*own, *gaps, *common, *last)], []
        return [_like(used, feature) for feature in own + gaps], [_like(clock, feature)[:, 0] for feature in common]

    def _attention(self, known: Statistics, seen: Observation, context: Context) -> Tensor:
        bank = seen.gains.new_zeros(len(seen.gains), 1) + context.bank
        return features.attention_to_guard(
            known, Scale.of(seen.problem, float(self.unit)), context.rho, context.slack, bank
        )


def _draw(weights: Tensor) -> None:
    nn.init.uniform_(weights, -STATISTICS.input_spread, STATISTICS.input_spread)


def _like(other: Tensor, values: Any) -> Tensor:
    return torch.as_tensor(values, dtype=other.dtype, device=other.device).expand_as(other)
