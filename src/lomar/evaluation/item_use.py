"""How much of each item the players used in a test with bundles, and what a place of it was priced at."""

from collections import defaultdict
from typing import Any

import numpy as np

from lomar.engines import COMPILED
from lomar.evaluation.refitting import Lineup
from lomar.experts.prices import Prices
from lomar.matching import SKIP, Instances, Problem, Promise
from lomar.policies.bid_prices.policy import BidPricePolicy
from lomar.prices.bundle_values import opening_prices
from lomar.prices.values import ValueTable


class ItemUse:
    """Each item's means over the episodes in which it had any capacity. Give it one batch after another."""

    def __init__(self, problem: Problem, promise: Promise) -> None:
        uses = problem.uses
        assert uses is not None
        self.problem = problem
        self.promise = promise
        self.least = uses.bounds["least"]  # [U] the fewest places that any bundle takes of each
        places, bundles = (np.bincount(uses.item, each, problem.n_items) for each in (uses.size, None))
        self.usual = (places / bundles.clip(1)).round()  # [U] and those that they take on average
        self.episodes = np.zeros(problem.n_items, np.int64)
        self.sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(problem.n_items))

    def play(self, lineup: Lineup, instances: Instances) -> None:
        """Each episode begins with the bank that `instances` give it."""
        turns, lengths = COMPILED.turns(lineup.policy, lineup.expert, self.promise, instances)
        capacities = [instances.problem.numpy().capacity] if instances.capacities is None else instances.capacities
        players = {"expert": "expert_move"} if lineup.policy is None else {"lomar": "move", "expert": "expert_move"}
        prices = self._fixed_prices(lineup)
        table, unit = self._value_table(lineup)
        for number, episode in enumerate(np.split(turns, lengths.cumsum()[:-1])):
            capacity = capacities[number % len(capacities)]
            figures = {"capacity": capacity}
            for player, column in players.items():
                used = self._places(episode[column][~episode["cancelled"]])
                figures[f"{player}_used"] = used / capacity.clip(1)
                figures[f"{player}_full"] = capacity - used < self.least
            figures |= prices
            if table is not None:
                figures["table_price"] = unit * opening_prices(table, capacity, self.usual)
            self._add(figures, present=capacity > 0)

    def rows(self) -> list[dict[str, Any]]:
        means = {key: (total / self.episodes.clip(1)).tolist() for key, total in self.sums.items()}
        columns = {"item": self.problem.names, "episodes": self.episodes.tolist(), **means}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _add(self, figures: dict[str, np.ndarray], present: np.ndarray) -> None:
        self.episodes += present
        for key, values in figures.items():
            self.sums[key] += values * present

    def _places(self, moves: np.ndarray) -> np.ndarray:
        """[U] that these moves take."""
        return self.problem.load_of(np.bincount(moves[moves != SKIP], minlength=self.problem.n_choices))

    @staticmethod
    def _fixed_prices(lineup: Lineup) -> dict[str, np.ndarray]:
        """Nothing, if there was no training data to fit them on."""
        rule = lineup.baselines.get("prices")
        return {"bid_price": rule.prices.cpu().numpy()} if isinstance(rule, Prices) else {}

    def _value_table(self, lineup: Lineup) -> tuple[ValueTable | None, float]:
        """The default policy's, and the unit of its prices. Other policies have none."""
        if not isinstance(policy := lineup.policy, BidPricePolicy):
            return None, 1.0
        return policy.fitted().adviser(self.problem).statistics.table, float(policy.unit)
