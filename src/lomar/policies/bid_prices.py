"""The default policy: it starts from classical bid prices, and its network learns a correction to them."""

import copy
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from lomar.engines.compiled.bid_prices import LOG_EDGES, MOST_DOUBLINGS, PRIOR, Freedom, Statistics
from lomar.engines.compiled.rollout import BID_PRICES, Adviser
from lomar.engines.tensor.state import Context
from lomar.errors import flag
from lomar.matching import Edges, Instances, Observation, Problem, Promise
from lomar.matching.shifts import with_traffic
from lomar.policies.base import Policy, in_order
from lomar.policies.forecast import expected_best
from lomar.prices.duals import dual_prices
from lomar.prices.resolving import DEAREST_MONEY
from lomar.prices.tuning import capacities_of, pricing_of, recurs
from lomar.prices.usual_day import Reading, UsualDay
from lomar.prices.values import ValueTable, days_present, fit_values

# In the order of the network's inputs. Weights, prices and margins are in units of
# today's level. Those marked "guard" are scaled by
# rho, so that a model trained at rho = 0 stays blind to the guard; a bank lowers that scale.
FEATURES = {
    "surplus": "the gain less the starting price",
    "gain": "the rise in reward",
    "table_price": "the value table's price; without item statistics, the shared forecast; with budgets, MSVV's",
    "paced_price": "dual descent's price less the table's",
    "over_alone": "the gain less the best edge that the item can expect for each free place",
    "over_shared": "the same if it must share its edges with this arrival's other options",
    "mean_weight": "the item's mean edge weight",
    "log_edges": "the edges that the item can expect for each free place",
    "displaced": "the weight that free disposal would drop",
    "room": "the share of the item's places that are free",
    "scarcity": "one over its free places",
    "demand": "its edges so far against those expected",
    "guard_margin": "the margin if it is taken",
    "guard_margin_near": "the same, close to 0",
    "guard_margin_far": "the same, on a log scale",
    "guard_experts_move": "whether the expert took this edge",
    "guard_lead": "whether we have used more of the item than the expert, or less",
    "guard_experts_room": "the share of the item's places that are free for the expert",
    "surplus_gap": "the surplus less the best of this arrival",
    "gain_gap": "the gain less the best of this arrival",
    "progress": "the share of the episode that has passed",
    "log_load": "the arrivals to come for each free place",
    "log_options": "the items that would gain from this arrival",
    "best_surplus": "the best surplus among them",
    "mean_forecast": "their mean shared forecast",
    "total_room": "the share of all places that are free",
    "pace": "that share less the share of the episode that is left",
    "traffic": "the arrivals so far against those expected by the clock",
    "guard_skip_margin": "the margin after a skip",
    "guard_skip_margin_near": "the same, close to 0",
    "guard_skip_margin_far": "the same, on a log scale",
    "guard_experts_total_room": "the share of all places that are free for the expert",
    # A network from before days were read has no inputs for these.
    "level": "today's level of weights, as far as training days differed in it",
    "volume": "likewise today's traffic",
    "lateness": "likewise the clock's progress less today's own",
    "doubt": "how few arrivals these rest on",
    "room_nearby": "the share of the places that are free, of all the items that this arrival has an edge to",
}
PACED_PARTS = (0.0, 0.5, 1.0)  # of dual descent's price in the starting price; the rest is the table's
PRICE_FACTORS = (1.0, 0.95, 0.9, 0.75, 0.5, 0.0)
SHAPE_SAMPLE = 1_000_000  # edges from which the distribution of weights is taken
OTHER_TABLES_EDGES = 500_000  # each is fitted on this many, or on half as many as the first if that is more


class BidPricePolicy(Policy):
    """The starting price of a place mixes the value table's with dual descent's, as earns most on training data.

    Both follow today's traffic and level of weights. With `item_statistics`, they are fitted for each item, which ties
    the model to those items. Without, or if each episode has new items, an item's outlook is estimated as the episode
    goes, and any items will do. The buffers are the fields of `Statistics`.
    """

    shares: Tensor  # [2] of the table's price and of dual descent's
    rate: Tensor
    mean: Tensor
    best: Tensor
    prices: Tensor
    steps: Tensor
    first_row: Tensor
    block: Tensor
    cells: Tensor
    other_cells: Tensor
    volume: Tensor  # [1], or empty in a model that does not read days
    freedom: Tensor  # empty for a policy that was trained with no guard

    def __init__(self, hidden: Sequence[int] = (64, 64), sharpness: float = 20.0, item_statistics: bool = True) -> None:
        super().__init__(len(FEATURES), hidden, sharpness)
        self.item_statistics = flag("policy.item_statistics", item_statistics)
        first, *_, weight, bias = self.network.parameters()
        with torch.no_grad():  # begin with no correction at all
            first[:, [name.startswith("guard") for name in FEATURES]] = 0
            weight.zero_()
            bias.zero_()
        self.register_buffer("shares", torch.tensor([1.0, 0.0], dtype=torch.float64))
        for name in ("rate", "mean", "best", "prices", "steps", "volume", "freedom"):
            self.register_buffer(name, torch.zeros(0, dtype=torch.float64))
        for name, empty in Statistics().table._asdict().items():
            self.register_buffer(name, torch.from_numpy(empty.copy()))
        self.register_buffer("other_cells", torch.tensor(Statistics().other_cells))
        self.usual = UsualDay()

    @property
    def uses_item_statistics(self) -> bool:  # type: ignore[override]
        return len(self.block) > 0

    def fit(self, sample: Instances) -> None:
        super().fit(sample)
        self._fit_statistics(sample, self.item_statistics and recurs(sample))

    def refit(self, sample: Instances) -> None:
        """A model from before days were read goes on without, as its network was trained so."""
        self._fit_statistics(sample, self.uses_item_statistics, reads=len(self.usual.spreads) > 0)

    def _fit_statistics(self, sample: Instances, by_item: bool, reads: bool = True) -> None:
        problem, unit = sample.problem, float(self.unit)
        horizon, edges = (
            problem.horizon("policy=bid_prices"),
            self.usual.fit(sample, by_item) if reads else sample.edges,
        )
        pricing, capacities = pricing_of(sample, "budget" if problem.budgets else "none"), capacities_of(sample)
        timed = reads and not np.isnan(edges.progress).all()
        volume, degrees = edges.lengths.mean() if timed else horizon, np.bincount(edges.item, minlength=problem.n_items)
        rate = (degrees.clip(1) / (days_present(capacities, len(sample)) * volume))[pricing.stand_in]
        of_items = [rate, pricing.means / unit, *(part / unit for part in pricing.descending())]
        self.volume = self.volume.new_tensor([volume] * reads)
        if by_item:
            duals, of_items = pricing.duals + np.zeros(len(rate)), [values + np.zeros(len(rate)) for values in of_items]
            if problem.budgets:  # only the edges to come are of use
                tables = [fit_values(edges, np.sign(capacities), horizon, 0 * duals, refits=0)]
            else:
                tables = [fit_values(edges, capacities, horizon, duals)]
                tables += [_for_traffic(edges, capacities, horizon, tables[0], factor) for factor in (0.5, 2) if timed]
            self._keep_tables([table.of_items(pricing.stand_in) for table in tables], unit)
        else:
            of_items = [values.mean(keepdims=True) for values in of_items]
        self.rate, self.mean, self.prices, self.steps = map(torch.from_numpy, of_items)
        some = slice(None, None, 1 + len(edges.item) // SHAPE_SAMPLE)
        means = np.broadcast_to(of_items[1] * unit, problem.n_items)
        self.best = expected_best(torch.from_numpy(edges.weight[some] / means[edges.item[some]]))

    def choose_start(self, reward: Callable[[], float]) -> None:
        def reward_of(mix: tuple[float, float]) -> float:
            paced, factor = mix
            self.shares = self.shares.new_tensor([1 - paced, paced]) * factor
            return reward()

        paced, _ = max(itertools.product(PACED_PARTS, [1.0]), key=reward_of)
        paced, factor = max(itertools.product([paced], PRICE_FACTORS), key=reward_of)
        self.shares = self.shares.new_tensor([1 - paced, paced]) * factor

    def prepare_for_freedom(self, free_shares: Tensor, promise: Promise, problem: Problem) -> None:
        """Before training under `promise`: note the shares to use without a guard, and the banks that training meets."""
        least = max(promise.rho - max(promise.carry, promise.credit) / self._full_episode(problem), 0.0)
        self.freedom = self.shares.new_tensor([*free_shares.tolist(), promise.rho, least, promise.slack])

    def unguarded(self) -> "BidPricePolicy":
        """A copy that advises under any guard as this one does under none."""
        other = copy.deepcopy(self)
        other.freedom[2:4] *= math.inf
        other.freedom = other.freedom.nan_to_num(0.0, math.inf)
        return other

    def item_figures(self) -> list[Tensor]:
        return [self.rate, self.mean, self.prices]

    def take_items(self, items: Tensor) -> None:
        layers = (self.cells, *self.other_cells)
        tables = (ValueTable(self.first_row.numpy(), self.block.numpy(), cells.numpy()) for cells in layers)
        self._keep_tables([table.of_items(items.numpy()) for table in tables])
        self.rate, self.mean, self.prices, self.steps = (
            x[items] for x in (self.rate, self.mean, self.prices, self.steps)
        )
        self.usual.take_items(items)

    def _keep_tables(self, tables: Sequence[ValueTable], unit: float = 1.0) -> None:
        first_row, block, _ = tables[0]
        cells = np.stack([table.cells for table in tables])
        cells[:, np.isin(np.arange(cells.shape[1]), first_row, invert=True)] /= unit  # the other rows count edges
        self.first_row, self.block = torch.from_numpy(first_row), torch.from_numpy(block)
        self.cells, self.other_cells = torch.tensor(cells[0]), torch.tensor(cells[1:])

    def compiled(self, problem: Problem) -> Adviser:
        arrays = (buffer.cpu().numpy() for buffer in (self.rate, self.mean, self.best, self.prices, self.steps))
        table = ValueTable(self.first_row.cpu().numpy(), self.block.cpu().numpy(), self.cells.float().cpu().numpy())
        statistics = Statistics(self.uses_item_statistics, *self.shares.tolist(), *arrays, table)._replace(  # type: ignore
            other_cells=self.other_cells.float().cpu().numpy(),
            volume=float(self.volume.sum()) or 1.0,
            usual=self.usual.compiled(),
            freedom=Freedom(*self.freedom.tolist()),
        )
        return self._adviser(BID_PRICES)._replace(statistics=statistics)

    def empty_memory(self, problem: Problem, episodes: int) -> Tensor:
        return self.usual.start(problem, episodes)

    def memory_after(self, seen: Observation, memory: Tensor) -> Tensor:
        return self.usual.remember(seen, memory)

    def trust(self, seen: Observation, context: Context) -> Tensor | None:
        least = Freedom(*self.freedom.tolist()).least_attention
        return (self._attention(seen, context)[:, 0] / least).clamp(max=1) if least else None

    def features(self, seen: Observation, context: Context) -> tuple[list[Tensor], list[Tensor]]:
        problem, count, rho = seen.problem, seen.ledger.count, self._attention(seen, context)
        today, capacity, places_in_all = (
            self.usual.reading(context.memory, problem),
            problem.capacity,
            problem.total_capacity,
        )
        horizon, passed, unit = today.horizon, today.progress, self.unit * today.level.unsqueeze(1)
        progress, place = passed.clamp(max=1).unsqueeze(1), unit if problem.budgets else torch.ones_like(unit)
        gains, displaced, option = seen.gains / unit, (seen.weights - seen.gains) / unit, seen.gains.bool()
        rivals, places = option.sum(1).clamp(min=1).double(), ((capacity - count) / place).clamp(min=1)

        mean, to_come, demand = self._outlook(seen, context, today)
        log_edges = (to_come / places).log()
        alone, shared = (mean * self._expected_best(x) for x in (log_edges, log_edges - rivals.log().unsqueeze(1)))
        table, for_traffic = shared, torch.zeros_like(shared)
        if self.uses_item_statistics:
            usual = self._table_price(self.cells, places, progress)
            for_traffic = self._for_traffic(places, progress, horizon, usual)
            table = today.item_levels * (usual + for_traffic)
        paced = self.prices + self.steps / capacity.clamp(min=1).sqrt() * (count - capacity * progress)
        paced = (paced + for_traffic).relu()
        if problem.budgets:  # prices are for a unit of money, and MSVV's stands in for the table's
            spent = (count / capacity).nan_to_num(1.0)
            table, paced = gains * (spent - 1).exp(), gains * (paced * self.unit).clamp(max=DEAREST_MONEY)
        else:
            paced = paced * today.item_levels
        shares = self._shares(rho)
        price = shares[:, :1] * table + shares[:, 1:] * paced
        surplus = gains - (price if problem.budgets else (price - displaced).relu())
        best_surplus = torch.where(option, surplus, -4.0).amax(1).clamp(min=-4)

        margins = context.verdict.margins / unit
        margin, near = rho * margins.clamp(-2, 4), 5 * (rho * margins.clamp(-1e6, 1e6)).clamp(-0.2, 0.2)
        far = rho * margins.clamp(0, 1e6).log1p() / 2
        room, spreads = 1 - count.sum(1) / places_in_all, self.usual.compiled().spreads
        reached = seen.weights.bool()
        of_items = {
            "surplus": surplus,
            "gain": gains,
            "table_price": table - 1,
            "paced_price": paced - table,
            "over_alone": 2 * (gains - alone),
            "over_shared": 2 * (gains - shared),
            "mean_weight": (mean - 1).expand_as(gains),
            "log_edges": log_edges / 2 - 1,
            "displaced": displaced,
            "room": 1 - count / capacity,
            "scarcity": 1 / places,
            "demand": 2 * demand,
            "guard_margin": margin[:, 1:],
            "guard_margin_near": near[:, 1:],
            "guard_margin_far": far[:, 1:],
            "guard_experts_move": rho * seen.chosen(context.verdict.fallback).double(),
            "guard_lead": rho * ((count - context.expert.count) / place).clamp(-1, 1),
            "guard_experts_room": rho * (1 - context.expert.count / capacity),
            "surplus_gap": 2 * (surplus - best_surplus.unsqueeze(1)),
            "gain_gap": 2 * (gains - gains.amax(1, keepdim=True)),
        }
        of_episodes = {
            "progress": 2 * passed.clamp(max=2) - 1,
            "log_load": (
                (horizon * (1 - progress[:, 0]) + 0.1) / ((capacity - count).sum(1) / place[:, 0]).clamp(min=1)
            ).log()
            / 2,
            "log_options": rivals.log(),
            "best_surplus": 2 * best_surplus,
            "mean_forecast": (shared * option).sum(1) / rivals - 1,
            "total_room": 2 * room - 1,
            "pace": 2 * (room - (1 - progress[:, 0])),
            "traffic": 4 * ((seen.t + 1 + PRIOR) / (passed * horizon + PRIOR)).log(),
            "guard_skip_margin": margin[:, 0],
            "guard_skip_margin_near": near[:, 0],
            "guard_skip_margin_far": far[:, 0],
            "guard_experts_total_room": (1 - context.expert.count.sum(1) / places_in_all) * 2 * rho[:, 0],
            "level": _as_in_training(today.level.log(), spreads.level),
            "volume": _as_in_training(self._doublings(horizon) * math.log(2), spreads.volume),
            "lateness": _as_in_training(
                2 * (seen.progress("policy=bid_prices").clamp(max=1) - progress[:, 0]), spreads.lean
            ),
            "doubt": torch.full_like(room, 2 / math.sqrt(seen.t + 1)),
            "room_nearby": 2 - 4 * (count * reached).sum(1) / (capacity * reached).sum(1).clamp(min=1e-9),
        }
        names = list(FEATURES)[: self.n_features]
        return in_order(names, of_items), in_order(names, of_episodes)

    def _full_episode(self, problem: Problem) -> float:
        """About what an episode earns."""
        places = problem.total_capacity / (float(self.unit) if problem.budgets else 1.0)
        return min(places, problem.horizon("policy=bid_prices")) * float(self.unit)

    def _attention(self, seen: Observation, context: Context) -> Tensor:
        """[B, 1] the scale of the guard's features: rho, less the share of a full episode that the bank could pay for.

        With enough in the bank, the policy advises just as it does without a guard.
        """
        spare = context.bank + self.unit.new_tensor(max(context.slack - Freedom(*self.freedom.tolist()).slack, 0.0))
        return (context.rho - spare / self._full_episode(seen.problem)).relu().expand(len(seen.gains), 1)

    def _shares(self, attention: Tensor) -> Tensor:
        """[B, 2] of the table's price and of dual descent's."""
        if not len(self.freedom):
            return self.shares.expand(len(attention), 2)
        return self.shares + (1 - attention / self.freedom[2]).relu() * (self.freedom[:2] - self.shares)

    def _outlook(self, seen: Observation, context: Context, today: Reading) -> tuple[Tensor, Tensor, Tensor]:
        """Each item's mean weight, the edges that it can still expect, and ln(its edges so far / those expected)."""
        (number, total, _), horizon = context.history.edges, today.horizon.unsqueeze(1)
        progress, unit = today.progress.clamp(max=1).unsqueeze(1), self.unit * today.level.unsqueeze(1)
        if self.uses_item_statistics:
            rows = self.first_row[:-1]
            rate, ahead = self.rate, _between_periods(self.cells, rows, progress) / self.cells[rows, 0].clamp(min=1e-9)
            mean, expected = self.mean * today.item_levels, rate * horizon * (1 - ahead)
        else:
            rate, ahead = (number + PRIOR * self.rate) / (seen.t + PRIOR), 1 - progress
            mean, expected = (total / unit + PRIOR * self.mean) / (number + PRIOR), self.rate * seen.t
        return mean, rate * (horizon * ahead + 0.1), ((number + PRIOR) / (expected + PRIOR)).log()

    def _expected_best(self, log_edges: Tensor) -> Tensor:
        (low, high), last = LOG_EDGES, len(self.best) - 1
        column = ((log_edges - low) / (high - low)).clamp(0, 1) * last
        below = column.long().clamp(max=last - 1)
        return self.best[below].lerp(self.best[below + 1], column - below)

    def _table_price(self, cells: Tensor, places: Tensor, progress: Tensor) -> Tensor:
        first, levels = self.first_row[:-1], self.first_row.diff() - 1
        level = ((places - 0.5) / self.block + 0.5).clamp(min=1)
        below, above = (_between_periods(cells, first + (level.long() + up).minimum(levels), progress) for up in (0, 1))
        return below.lerp(above, level.frac()) * (levels / level).clamp(max=1)

    def _doublings(self, horizon: Tensor) -> Tensor:
        return (horizon / (float(self.volume.sum()) or 1.0)).log2().clamp(-MOST_DOUBLINGS, MOST_DOUBLINGS)

    def _for_traffic(self, places: Tensor, progress: Tensor, horizon: Tensor, usual: Tensor) -> Tensor:
        """What today's traffic adds to the table's `usual` price."""
        if not len(self.other_cells):
            return torch.zeros_like(usual)
        doublings = self._doublings(horizon).unsqueeze(1)
        quiet, busy = (self._table_price(cells, places, progress) for cells in self.other_cells)
        return (doublings.abs() * (busy.where(doublings > 0, quiet) - usual)).maximum(-usual)


def _as_in_training(deviation: Tensor, spread: float) -> Tensor:
    return 2 * deviation.clamp(-2 * spread**0.5, 2 * spread**0.5)


def _between_periods(cells: Tensor, rows: Tensor, progress: Tensor) -> Tensor:
    periods = cells.shape[1] - 1
    period = (progress * periods).long().clamp(max=periods - 1)
    return cells[rows, period].double().lerp(cells[rows, period + 1].double(), progress * periods - period)


def _for_traffic(edges: Edges, capacities: np.ndarray, horizon: int, like: ValueTable, factor: float) -> ValueTable:
    """The table for days with `factor` times the arrivals, made from the latest of these."""
    wanted = max(OTHER_TABLES_EDGES, len(edges.item) / 2) / (factor * max(edges.sizes.mean(), 1))
    days = slice(-max(2, int(wanted)), None)
    other = with_traffic(edges.episodes(range(edges.n_episodes)[days]), factor, np.random.default_rng(0))
    return fit_values(other, capacities[days], horizon, dual_prices(other, capacities[days].mean(0)), like=like)
