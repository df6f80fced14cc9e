"""Budgets (AdWords): a capacity is money. The optimum is NP-hard, so the linear programme's bound takes its place."""

import itertools
from typing import Self

import numpy as np
from torch import Tensor

from lomar.machine.jit import helper
from lomar.matching import Edges, Ledger, Observation
from lomar.matching.arrival import Arrival
from lomar.modes.base import CompiledLedger, Mode
from lomar.modes.none import has_room
from lomar.modes.solvers import Graph, bound


class Budget(Ledger):
    """`count` is what an item has spent. Its last weight counts as far as it can pay."""

    def observe(self, t: int, weights: Tensor, by_clock: Tensor | None = None) -> Observation:
        gains = weights.minimum(self.problem.capacity - self.count)
        return Observation(t, weights, gains.bool(), gains, self, by_clock)

    def book(self, seen: Observation, move: Tensor) -> Self:
        chosen = seen.chosen(move).double()
        spent = (self.count + seen.weights * chosen).minimum(self.problem.capacity)
        return type(self)(self.problem, self.reward + (seen.gains * chosen).sum(1), spent)

    def hedge(self, expert: Self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """All that we have spent of each budget and the expert has not."""
        lead, after = self.count - expert.count, (self.count + weights).minimum(self.problem.capacity) - expert.count
        return lead.relu().sum(1), after.relu() - lead.relu()


@helper
def _gain(ledger: CompiledLedger, item: int, weight: float) -> float:
    return min(weight, ledger.capacity[item] - ledger.used[item])


@helper
def _spend(ledger: CompiledLedger, arrival: Arrival, edge: int, gain: float) -> None:
    ledger.used[arrival.item[edge]] = _spent_after(ledger, arrival, edge)
    ledger.totals[0]["used"] += gain


@helper
def _spent_after(ledger: CompiledLedger, arrival: Arrival, edge: int) -> float:
    return min(ledger.used[arrival.item[edge]] + arrival.weight[edge], ledger.capacity[arrival.item[edge]])


@helper
def _hedge_term(ours: CompiledLedger, theirs: CompiledLedger, item: int, w_max: float) -> float:
    return max(ours.used[item] - theirs.used[item], 0.0)


@helper
def _hedge_rise(
    ours: CompiledLedger, theirs: CompiledLedger, arrival: Arrival, edge: int, w_max: float, term: float
) -> float:
    return max(_spent_after(ours, arrival, edge) - theirs.used[arrival.item[edge]], 0.0) - term


@helper
def _worth_at_the_end(ledger: CompiledLedger, item: int) -> float:
    """A unit of a budget that ran out would have been spent anyway."""
    return 0.0 if has_room(ledger, item) else 1.0


@helper
def _lasting_worth(weight: float, gain: float, place: float) -> float:
    return gain * (1 - place)


def _graph(episode: Edges, capacity: np.ndarray) -> Graph:
    """Arrivals that are alike, as the queries for one keyword are, become one."""
    alike: dict[tuple[bytes, bytes], list[int]] = {}
    for arrival, own in enumerate(itertools.starmap(slice, itertools.pairwise(episode.first_edge.tolist()))):
        alike.setdefault((episode.item[own].tobytes(), episode.weight[own].tobytes()), []).append(arrival)
    first, copies = np.array([(arrivals[0], len(arrivals)) for arrivals in alike.values()]).T
    kinds = episode.arrivals(first, [len(first)])
    items, item = np.unique(kinds.item, return_inverse=True)
    return Graph(len(first), capacity[items], kinds.arrival, item, kinds.weight, copies)


BUDGETS = Mode(
    name="budget",
    title="budgets",
    money=True,
    ledger=Budget,
    can_take=has_room,
    gain=_gain,
    use=_spend,
    hedge_term=_hedge_term,
    hedge_rise=_hedge_rise,
    worth_at_the_end=_worth_at_the_end,
    lasting_worth=_lasting_worth,
    graph=_graph,
    solvers={"auto": bound, "scipy": bound, "gurobi": None},
    only_a_bound=True,
)
