"""Bid prices that are found again all through the episode."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from lomar.experts.prices import Prices, best_at, pricing_of, surplus_at
from lomar.machine.jit import helper, kernel
from lomar.matching import Instances, Observation, TensorProblem
from lomar.matching.shifts import Shift
from lomar.modes import mode_of
from lomar.modes.base import CompiledLedger
from lomar.modes.compiled import empty_ledger
from lomar.prices.resolving import RUN, Forecast, Solver, resolve
from lomar.prices.rule import Form, Rule, Sight, best_of, earnings, playing_alone
from lomar.prices.today import Today, read_arrival
from lomar.prices.tuning import once_for_each_sample, recurs
from lomar.prices.usual_day import UsualDay

FORECAST_EDGES, FORECAST_DAYS = 1_000_000, (2, 64)
STEPS_IN_A_DAY, FEWEST_IN_A_BATCH, FOR_EACH_ITEM = 1000, 64, 2  # the last two count arrivals
MOST_RUNS, EDGES_TRIED_IN_A_DAY = 16, 10_000_000
TUNING_WORK = 12_000_000  # edges that are tried for one candidate, unless one day has more
STEP_SIZES = (0.04, 0.015, 0.1, 0.25)  # in each item's own scale
DISCOUNTS = (1.0, 0.96, 0.9, 0.8)


@helper
def _solver_of(rule: Rule) -> Solver:
    return Solver(rule.forecast, rule.prices, rule.steps)


@helper
def _solve(sight: Sight) -> None:
    rule, memory = sight.rule, sight.memory
    read_arrival(rule.usual, memory.today, sight.arrival, sight.horizon)
    resolve(_solver_of(rule), memory.solving, memory.today, sight.ledger, sight.arrival.t)


@helper
def _surplus(sight: Sight, item: int, weight: float, gain: float) -> float:
    rule, today, money = sight.rule, sight.memory.today, sight.ledger.money
    level = 1.0 if money else math.exp(today.day[0]["log_level"]) * (1 + today.items[item]["rise"])
    price = rule.prices[item] + sight.memory.solving[item]["shift"]
    return surplus_at(rule.discount * price * level, weight, gain, money)


RESOLVING = Form(_surplus, _solve)
_alone = playing_alone(RESOLVING)


@kernel
def _play(arguments: tuple) -> None:
    _alone(*arguments)


@kernel
def _solve_rows(rule: Rule, rows: tuple[np.ndarray, ...], ledger: CompiledLedger, used: np.ndarray, t: int) -> None:
    """For the tensor engine. `used` [B, U] is what each episode has on its ledger."""
    days, items, solving = rows
    for episode in range(len(days)):
        for item in range(len(rule.prices)):
            ledger.used[item] = used[episode, item]
        resolve(_solver_of(rule), solving[episode], Today(days[episode], items[episode]), ledger, t)


class Resolve(Prices):
    """Prices at which the rest of the day would just use up the room that is left.

    The rest of the day is forecast by the latest training days, with today's traffic and level of weights. The size
    of the solver's steps, and a discount on its prices, are tuned on training days and on quieter and busier copies.
    """

    form = RESOLVING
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

    def start(self, problem: TensorProblem, ids: Tensor) -> Tensor:
        super().start(problem, ids)
        return self.usual.start(problem, len(ids))

    def remember(self, seen: Observation, memory: Tensor) -> Tensor:
        problem, after = seen.problem, self.usual.remember(seen, memory).cpu()
        rule, ledger = self.compiled(problem, torch.arange(0)), empty_ledger(problem, mode_of(problem))
        rows, used = self.usual.rows(after, problem), seen.ledger.count.cpu().numpy()
        days, items, solving = (np.ascontiguousarray(rows[name]) for name in ("day", "items", "solving"))
        _solve_rows(rule, (days, items, solving), ledger, np.ascontiguousarray(used), seen.t)
        rows["solving"] = solving
        return after.to(memory.device)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        today, rows = self.usual.reading(memory, seen.problem), self.usual.rows(memory, seen.problem)
        level = 1.0 if mode_of(seen.problem).money else today.log_level.exp().unsqueeze(1) * today.item_levels
        return best_at(self.tuned[1] * (self.prices + memory.new_tensor(rows["solving"]["shift"].copy())) * level, seen)

    def compiled(self, problem: TensorProblem, ids: Tensor) -> Rule:
        self.start(problem, ids[:0])
        first_edge, item, weight = (values.cpu().numpy() for values in (self.first_edge, self.item, self.weight))
        if not self.uses_item_statistics:  # any item stands for any other
            item = item % problem.n_items
        place = float(weight[:: 1 + len(weight) // 1000].mean()) if mode_of(problem).money and len(weight) else 1.0
        forecast = Forecast(first_edge, item, weight, *_effort(problem, len(item) / (len(first_edge) - 1)), place)
        prices, steps = (values.cpu().numpy() + np.zeros(problem.n_items) for values in (self.prices, self.steps))
        usual, (size, discount) = self.usual.compiled(), self.tuned.tolist()
        return Rule(prices=prices, steps=size * steps, usual=usual, forecast=forecast, discount=discount)

    def _forecast_from(self, sample: Instances, disposal: str) -> None:
        """Fit all but what is tuned."""
        pricing, edges = pricing_of(sample, disposal), self.usual.fit(sample, by_item=True)
        scales = np.ones_like(pricing.means) if pricing.money else np.maximum(pricing.duals, pricing.means)
        self.prices, self.steps = torch.tensor(pricing.duals), torch.from_numpy(scales)
        days = int(np.clip(FORECAST_EDGES // max(edges.sizes.mean(), 1), *FORECAST_DAYS))
        latest = edges.episodes(range(edges.n_episodes)[-days:])
        passed = (latest.position + 0.5) / latest.lengths.repeat(latest.lengths)
        merged = latest.arrivals(passed.argsort(kind="stable"), [len(passed)])  # as one day
        self.first_edge, self.item = torch.from_numpy(merged.first_edge), torch.from_numpy(merged.item)
        self.weight = torch.from_numpy(merged.weight).float()


def _effort(problem: TensorProblem, degree: float) -> tuple[int, int]:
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
        rules = (expert.compiled(part.problem, part.ids) for part in parts)
        changed = (rule._replace(steps=candidate[0] * rule.steps, discount=candidate[1]) for rule in rules)
        return sum(earnings(_play, rule, part, disposal) for rule, part in zip(changed, parts, strict=True))

    size, _ = best_of([(size, DISCOUNTS[1]) for size in STEP_SIZES], reward)
    return best_of([(size, discount) for discount in DISCOUNTS], reward)
