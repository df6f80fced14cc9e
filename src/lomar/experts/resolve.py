"""Bid prices that are found again all through the episode."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from lomar.engines.compiled.batches import final, play_batch
from lomar.engines.compiled.experts import RESOLVE, Rule
from lomar.engines.compiled.ledger import Ledger
from lomar.experts.prices import Prices, best_at
from lomar.machine.threads import in_threads
from lomar.matching import Edges, Instances, Observation, Problem, Promise
from lomar.matching.shifts import Shift
from lomar.prices.resolving import RUN, Forecast
from lomar.prices.rows import solve_rows
from lomar.prices.tuning import once_for_each_sample, pricing_of, recurs
from lomar.prices.usual_day import UsualDay

FORECAST_EDGES, FORECAST_DAYS = 1_000_000, (2, 64)
STEPS_IN_A_DAY, FEWEST_IN_A_BATCH, FOR_EACH_ITEM = 1000, 64, 2  # the last two count arrivals
MOST_RUNS, EDGES_TRIED_IN_A_DAY = 16, 10_000_000
TUNING_WORK = 12_000_000  # edges that are tried for one candidate, unless one day has more
STEP_SIZES = (0.04, 0.015, 0.1, 0.25)  # in each item's own scale
DISCOUNTS = (1.0, 0.96, 0.9, 0.8)


class Resolve(Prices):
    """Prices at which the rest of the day would just use up the room that is left.

    The rest of the day is forecast by the latest training days, with today's traffic and level of weights. The size
    of the solver's steps, and a discount on its prices, are tuned on training days and on quieter and busier copies.
    """

    steps: Tensor  # as `prices`
    tuned: Tensor  # [2] a factor on the steps, and the discount
    first_edge: Tensor  # these three are the fields of `Forecast`
    item: Tensor
    weight: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.usual = UsualDay(solving=True)
        self.register_buffer("steps", torch.zeros(0, dtype=torch.float64))
        self.register_buffer("tuned", torch.ones(2, dtype=torch.float64))
        for name in ("first_edge", "item", "weight"):
            self.register_buffer(name, torch.tensor(getattr(Forecast(), name)))

    def fit(self, sample: Callable[[], Instances], disposal: str) -> None:
        self._forecast_from(days := sample(), disposal)
        self.tuned = self.tuned.new_tensor(_tuned(days, disposal))

    def refit(self, sample: Callable[[], Instances], disposal: str) -> None:
        self._forecast_from(sample(), disposal)

    def take_items(self, items: Tensor) -> None:
        """The forecast has no edges for a new item, so its price stays that of a typical one."""
        known, first = np.unique(items.numpy(), return_index=True)
        new_index = torch.full((len(self.prices),), -1, dtype=torch.int32)
        new_index[known] = torch.from_numpy(first).int()
        self.item, self.weight = new_index[self.item].clamp(min=0), self.weight * (new_index[self.item] >= 0)
        self.prices, self.steps = self.prices[items], self.steps[items] * (new_index[items] == torch.arange(len(items)))
        self.usual.take_items(items)

    def start(self, problem: Problem, ids: Tensor) -> Tensor:
        super().start(problem, ids)
        return self.usual.start(problem, len(ids))

    def remember(self, seen: Observation, memory: Tensor) -> Tensor:
        problem, after = seen.problem, self.usual.remember(seen, memory).cpu()
        rule, capacity = self.compiled(problem, torch.arange(0)), problem.capacity.cpu().numpy()
        ledger = Ledger.empty("budget" if problem.budgets else "none", capacity, np.zeros(len(capacity), np.int64))
        rows, used = self.usual.rows(after, problem), seen.ledger.count.cpu().numpy()
        solve_rows(rule.forecast, rule.prices, rule.steps, rows, ledger, used, seen.t)
        return after.to(memory.device)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        today, shift = (
            self.usual.reading(memory, seen.problem),
            self.usual.rows(memory, seen.problem)["solving"]["shift"],
        )
        prices = self.tuned[1] * (self.prices + memory.new_tensor(np.ascontiguousarray(shift)))
        return best_at(
            prices if seen.problem.budgets else prices * (today.level.unsqueeze(1) * today.item_levels), seen
        )

    def compiled(self, problem: Problem, ids: Tensor) -> Rule:
        self.start(problem, ids[:0])
        first_edge, item, weight = (values.cpu().numpy() for values in (self.first_edge, self.item, self.weight))
        if not self.uses_item_statistics:  # any item stands for any other
            item = item % problem.n_items
        place = float(weight[:: 1 + len(weight) // 1000].mean()) if problem.budgets and len(weight) else 1.0
        forecast = Forecast(first_edge, item, weight, *_effort(problem, len(item) / (len(first_edge) - 1)), place)
        prices, steps = (values.cpu().numpy() + np.zeros(problem.n_items) for values in (self.prices, self.steps))
        usual, (size, discount) = self.usual.compiled(), self.tuned.tolist()
        return Rule(RESOLVE, prices=prices, steps=size * steps, usual=usual, forecast=forecast, discount=discount)

    def _forecast_from(self, sample: Instances, disposal: str) -> None:
        """Fit all but what is tuned."""
        pricing, edges = pricing_of(sample, disposal), self.usual.fit(sample, by_item=True)
        scales = np.ones_like(pricing.means) if sample.problem.budgets else np.maximum(pricing.duals, pricing.means)
        self.prices, self.steps = torch.tensor(pricing.duals), torch.from_numpy(scales)
        days = int(np.clip(FORECAST_EDGES // max(edges.sizes.mean(), 1), *FORECAST_DAYS))
        merged = _as_one_day(edges.episodes(range(edges.n_episodes)[-days:]))
        self.first_edge, self.item = torch.from_numpy(merged.first_edge), torch.from_numpy(merged.item)
        self.weight = torch.from_numpy(merged.weight).float()


def _as_one_day(edges: Edges) -> Edges:
    passed = (edges.position + 0.5) / edges.lengths.repeat(edges.lengths)
    return edges.arrivals(passed.argsort(kind="stable"), [len(passed)])


def _effort(problem: Problem, degree: float) -> tuple[int, int]:
    """`Forecast.runs` and `batch`, for arrivals with this many edges."""
    horizon = problem.horizon("expert=resolve")
    batch = max(FEWEST_IN_A_BATCH, FOR_EACH_ITEM * problem.n_items) // RUN
    affordable = EDGES_TRIED_IN_A_DAY / (horizon * RUN * max(degree, 1))
    return max(1, round(min(STEPS_IN_A_DAY * batch / horizon, MOST_RUNS, affordable))), batch


@once_for_each_sample
def _tuned(sample: Instances, disposal: str) -> tuple[float, float]:
    """The step size and the discount that earn most on the earliest days, which the forecast is last to include."""
    (expert := Resolve())._forecast_from(sample, disposal)
    tried = expert.compiled(sample.problem, sample.ids).forecast.runs * RUN * sample.edges.sizes.mean()
    affordable, rng = int(TUNING_WORK // max(tried, 1)), np.random.default_rng(0)
    parts: list[Instances] = [sample.sparse()[: max(1, affordable // 2)]]
    if sample.problem.clock and recurs(sample) and affordable:
        parts += [Shift(traffic=factor).of(sample[: max(1, affordable // 5)], rng) for factor in (0.5, 2.0)]
    parts = [own for part in parts for own in part.each_problem()]

    def reward(candidate: tuple[float, float]) -> float:
        total = 0.0
        for part in parts:
            rule = expert.compiled(part.problem, part.ids)
            rule = rule._replace(steps=candidate[0] * rule.steps, discount=candidate[1])
            total += final(
                play_batch(part.problem, part.edges, Promise(0, 0, disposal), rule)["expert_reward"], part.edges
            ).sum()
        return total

    def best(candidates: list[tuple[float, float]]) -> tuple[float, float]:
        return candidates[int(np.argmax(in_threads(reward, candidates)))]

    size, _ = best([(size, DISCOUNTS[1]) for size in STEP_SIZES])
    return best([(size, discount) for discount in DISCOUNTS])
