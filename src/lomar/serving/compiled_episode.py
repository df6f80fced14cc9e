"""An `Episode` on the compiled engine, by the very kernel that evaluation uses. An arrival costs by its edges."""

from typing import Any

import numpy as np
import torch

from lomar.engines.compiled.arrival import NO_EDGE
from lomar.engines.compiled.batches import game_of, state_for
from lomar.engines.compiled.experts import GREEDY, Rule
from lomar.engines.compiled.ledger import Ledger
from lomar.engines.compiled.rollout import OWN_MOVE, Exploration, Stream, Trace, play
from lomar.engines.tensor.rollout import refuse_expert_move
from lomar.experts import Expert
from lomar.matching import SKIP, Edges, Problem, Switch
from lomar.matching.edges import runs
from lomar.policies import Policy
from lomar.serving.arrivals import Offer
from lomar.serving.guard import Decision

FIRST_PLACES = 4  # weights that each item has space to keep at first; the space grows with use
ONE_ARRIVAL, ONE_EPISODE, NO_EXPLORATION = np.array([0, 1]), np.array([0]), Exploration()


class CompiledEpisode:
    def __init__(self, problem: Problem, switch: Switch, policy: Policy, expert: Expert | None) -> None:
        """Without an `expert`, every step must give its move."""
        problem.horizon("The policy")
        self._problem, self._switch, self._adviser, self._expert = problem, switch, policy.compiled(), expert
        self._trace = Trace.empty(self._adviser.network, 1, 0)

    @property
    def reward(self) -> float:
        return float(self._state.ours.totals[0]["reward"])

    @property
    def expert_reward(self) -> float:
        return float(self._state.theirs.totals[0]["reward"])

    def begin(self, number: int, bank: float) -> None:
        problem, ids = self._problem, torch.tensor([number], device="cpu")
        rule = Rule(GREEDY) if self._expert is None else self._expert.compiled(problem, ids)
        self._banks = np.array([bank], float)
        self._game = game_of(problem, self._switch, rule, self._adviser)
        self._state, self.arrivals = state_for(problem, self._switch.disposal, rule, FIRST_PLACES), 0
        # Playing nothing loads the kernel now, so that the first arrival does not wait for it.
        nothing = Edges.from_dense(np.zeros((1, 1, 1)))
        play(self._game, self._state, nothing, ONE_EPISODE[:0], NO_EXPLORATION, Stream(), self._trace)

    def expert_room(self) -> np.ndarray:
        room = self._state.theirs.capacity - self._state.theirs.used
        return room if self._problem.budgets else room.astype(np.int64)

    def step(self, offer: Offer, progress: float, expert_move: int | None) -> Decision:
        expert_edge = OWN_MOVE if expert_move is None else self._edge_of(expert_move, offer)
        stream = Stream(True, self.arrivals, expert_edge, self._banks)
        self._make_space(offer.items)
        edges = Edges(ONE_ARRIVAL, np.array([0, len(offer.items)]), offer.items, offer.weights, np.array([progress]))
        play(self._game, self._state, edges, ONE_EPISODE, NO_EXPLORATION, stream, self._trace)
        self.arrivals += 1
        turn = self._trace.turns[0]
        item, margin = int(turn["move"]), float(turn["margin"])
        source: Any = "policy" if turn["followed"] else "expert" if item == turn["expert_move"] else "skip"
        if item == SKIP:
            return Decision(None, source, 0.0, margin)
        return Decision(item, source, float(turn["gain"]), margin, self._problem.name(item))

    def saved(self) -> dict[str, Any]:
        items = np.flatnonzero(self._state.edges["number"])  # the others are as they began
        saved = {"arrivals": self.arrivals, "items": items.tolist()}
        saved |= {name: values[items].tolist() for name, values in self._of_items().items()}
        saved |= {name: values.tolist() for name, values in self._totals().items()}
        return saved | {name: ledger.kept[_in_use(ledger)].tolist() for name, ledger in self._ledgers().items()}

    def restore(self, saved: dict[str, Any]) -> None:
        items, self.arrivals = np.array(saved["items"], dtype=np.int64), saved["arrivals"]
        if len(self._state.ours.kept):
            places = np.diff(self._state.ours.first_kept)
            places[items] = np.max([places[items], saved["count"], saved["expert_count"]], 0)
            self._widen(places)
        for name, values in self._of_items().items():
            values[items] = _array(saved[name], values.dtype)
        for name, values in self._totals().items():
            values[:] = _array(saved[name], values.dtype)
        for name, ledger in self._ledgers().items():
            ledger.kept[_in_use(ledger)] = saved[name]

    def _of_items(self) -> dict[str, np.ndarray]:
        state = self._state
        counts = {"count": state.ours.used, "expert_count": state.theirs.used}
        return counts | {"hedge_terms": state.hedge.terms, "memory": state.memory, "edges": state.edges}

    def _totals(self) -> dict[str, np.ndarray]:
        state = self._state
        totals = {"totals": state.ours.totals, "expert_totals": state.theirs.totals}
        return totals | {"hedge": state.hedge.total, "matches": state.matches}

    def _ledgers(self) -> dict[str, Ledger]:
        return {"kept": self._state.ours, "expert_kept": self._state.theirs}

    def _edge_of(self, move: int, offer: Offer) -> int:
        if move == SKIP:
            return NO_EDGE
        theirs = self._state.theirs
        if move not in offer.items or theirs.capacity[move] <= (0 if theirs.free_disposal else theirs.used[move]):
            refuse_expert_move(move, self.arrivals)
        return int(offer.items.searchsorted(move))

    def _make_space(self, items: np.ndarray) -> None:
        """For an option on each of these items, and for one more weight on either ledger."""
        if len(items) > len(self._trace.options):
            self._trace = Trace.empty(self._adviser.network, 1, len(items))
        ours, theirs = self._state.ours, self._state.theirs
        if len(ours.kept):
            space = ours.first_kept[items + 1] - ours.first_kept[items]
            if ((np.maximum(ours.used[items], theirs.used[items]) == space) & (space < ours.capacity[items])).any():
                wanted = np.maximum(np.diff(ours.first_kept), 4 * np.maximum(ours.used, theirs.used))
                self._widen(np.minimum(wanted, ours.capacity).astype(np.int64))

    def _widen(self, places: np.ndarray) -> None:
        state = self._state
        self._state = state._replace(ours=state.ours.widened(places), theirs=state.theirs.widened(places))


def _in_use(ledger: Ledger) -> np.ndarray:
    """Where in `kept` the weights are."""
    return runs(ledger.first_kept[:-1], (ledger.used * (len(ledger.kept) > 0)).astype(np.int64))


def _array(values: list[Any], kind: np.dtype) -> np.ndarray:
    return np.array(list(map(tuple, values)) if kind.names else values, kind)
