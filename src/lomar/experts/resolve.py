"""Bid prices that are found again all through the episode."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from lomar.experts.base import earned
from lomar.experts.prices import Prices, best_at, pricing_of
from lomar.experts.usual_day import UsualDay
from lomar.machine.jit import kernel
from lomar.matching import Instances, Observation, TensorProblem
from lomar.matching.shifts import Shift
from lomar.modes import mode_of
from lomar.modes.base import CompiledLedger
from lomar.modes.compiled import empty_ledger
from lomar.prices.parameters import RESOLVING_SEARCH
from lomar.prices.resolving import RUN, Forecast, resolve
from lomar.prices.today import Today
from lomar.prices.tuning import best_of, once_for_each_sample, recurs
from lomar.rules.base import Rule
from lomar.rules.resolve import FittedResolve, play_resolving, solver_of


@kernel
def _solve_rows(rule: Rule, rows: tuple[np.ndarray, ...], ledger: CompiledLedger, used: np.ndarray, t: int) -> None:
    """For the tensor engine. `used` [B, U] is what each episode has on its ledger."""
    days, items, solving = rows
    for episode in range(len(days)):
        for item in range(len(rule.prices)):
            ledger.used[item] = used[episode, item]
        resolve(solver_of(rule), solving[episode], Today(days[episode], items[episode]), ledger, t)


class Resolve(Prices):
    """Prices at which the rest of the day would just use up the room that is left.

    The rest of the day is forecast by the latest training days, with today's traffic and level of weights. The size
    of the solver's steps, and a discount on its prices, are tuned on training days and on quieter and busier copies.
    """

    fitted_as = FittedResolve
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
        self.keep(self.fitted().for_items(items.numpy()))

    def start(self, problem: TensorProblem, ids: Tensor) -> Tensor:
        super().start(problem, ids)
        return self.usual.start(problem, len(ids))

    def remember(self, seen: Observation, memory: Tensor) -> Tensor:
        problem = seen.problem
        after = self.usual.remember(seen, memory).cpu()
        rule = self.fitted().numbers(problem.numpy(), ())
        ledger = empty_ledger(problem.numpy(), mode_of(problem))
        rows = self.usual.rows(after, problem)
        used = seen.ledger.count.cpu().numpy()
        days, items, solving = (np.ascontiguousarray(rows[name]) for name in ("day", "items", "solving"))
        _solve_rows(rule, (days, items, solving), ledger, np.ascontiguousarray(used), seen.t)
        rows["solving"] = solving
        return after.to(memory.device)

    def move(self, seen: Observation, memory: Tensor) -> Tensor:
        today = self.usual.reading(memory, seen.problem)
        rows = self.usual.rows(memory, seen.problem)
        level = 1.0 if mode_of(seen.problem).money else today.log_level.exp().unsqueeze(1) * today.item_levels
        return best_at(self.tuned[1] * (self.prices + memory.new_tensor(rows["solving"]["shift"].copy())) * level, seen)

    def _forecast_from(self, sample: Instances, disposal: str) -> None:
        """Fit all but what is tuned."""
        pricing = pricing_of(sample, disposal)
        edges = self.usual.fit(sample, by_item=True)
        scales = np.ones_like(pricing.means) if pricing.money else np.maximum(pricing.duals, pricing.means)
        self.prices = torch.tensor(pricing.duals)
        self.steps = torch.from_numpy(scales)
        wanted = RESOLVING_SEARCH.forecast_edges // max(edges.sizes.mean(), 1)
        days = int(np.clip(wanted, RESOLVING_SEARCH.fewest_days, RESOLVING_SEARCH.most_days))
        latest = edges.episodes(range(edges.n_episodes)[-days:])
        passed = (latest.position + 0.5) / latest.lengths.repeat(latest.lengths)
        merged = latest.arrivals(passed.argsort(kind="stable"), [len(passed)])  # as one day
        self.first_edge = torch.from_numpy(merged.first_edge)
        self.item = torch.from_numpy(merged.item)
        self.weight = torch.from_numpy(merged.weight).float()


@once_for_each_sample
def _tuned(sample: Instances, disposal: str) -> tuple[float, float]:
    """The step size and the discount that earn most on the earliest days, which the forecast is last to include."""
    expert = Resolve()
    expert._forecast_from(sample, disposal)
    fitted = expert.fitted()
    tried = fitted.numbers(sample.problem.numpy(), ()).forecast.runs * RUN * sample.edges.sizes.mean()
    affordable = int(RESOLVING_SEARCH.edges // max(tried, 1))
    rng = np.random.default_rng(0)
    parts: list[Instances] = [sample.sparse()[: max(1, affordable // 2)]]
    if sample.problem.clock and recurs(sample) and affordable:
        parts += [Shift(traffic=factor).of(sample[: max(1, affordable // 5)], rng) for factor in (0.5, 2.0)]
    parts = [own for part in parts for own in part.each_problem()]

    def reward(candidate: tuple[float, float]) -> float:
        rules = (fitted.numbers(part.problem.numpy(), ()) for part in parts)
        changed = (rule._replace(steps=candidate[0] * rule.steps, discount=candidate[1]) for rule in rules)
        return sum(earned(play_resolving, rule, part, disposal) for rule, part in zip(changed, parts, strict=True))

    size, _ = best_of([(size, RESOLVING_SEARCH.discounts[1]) for size in RESOLVING_SEARCH.step_sizes], reward)
    return best_of([(size, discount) for discount in RESOLVING_SEARCH.discounts], reward)
