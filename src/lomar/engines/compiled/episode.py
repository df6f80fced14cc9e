"""An `Episode` on the compiled engine, by the very kernel that evaluation uses. An arrival costs by its edges."""

import bisect
import copy
import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lomar.advisers.fitted import PAPER, Adviser
from lomar.advisers.network import Network
from lomar.advisers.paper import N_FEATURES, UNCHANGED
from lomar.engines.compiled.rollout import OWN_MOVE, Given, Trace, Workspace, play
from lomar.engines.compiled.setup import Setup, state_maker
from lomar.engines.episode import TURN, refuse_expert_move
from lomar.machine.held import Held
from lomar.matching import SKIP, Edges, Problem, Promise
from lomar.matching.arrival import NO_EDGE
from lomar.matching.decision import AdviceOutcomes, ArrivalEdges, Decision
from lomar.matching.edges import runs
from lomar.matching.fields import ON_ARRIVAL, TIME
from lomar.matching.players import Player
from lomar.modes import mode_of
from lomar.modes.base import CompiledLedger
from lomar.rules.base import Rule
from lomar.rules.compiled import rule_of

IMPOSSIBLE = -3  # in place of an edge
FIRST_PLACES = 4  # weights that each item has space to keep at first; the space grows with use
FIRST_EDGES = 16  # likewise for the edges of an arrival
WEIGHING = Adviser(PAPER, network=Network.of([np.zeros((1, N_FEATURES)), np.zeros(1)]), standard=UNCHANGED)
ONE_EPISODE = np.array([0])


def _reader(*names: str) -> struct.Struct:
    """It reads these fields of a `TURN`, in their order there, several times as quickly as NumPy does."""
    codes = ""
    for name in names:
        kind, offset = TURN.fields[name][:2]  # type: ignore[index]
        codes += f"{offset - struct.calcsize(codes)}x{kind.char}"
    return struct.Struct(codes)


DECIDED = _reader("move", "expert_move", "gain", "margin", "followed")


class CompiledEpisode:
    def __init__(self, problem: Problem, promise: Promise, policy: Player | None, expert: Player | None) -> None:
        if policy is not None:
            problem.horizon("The policy")
        self._problem = problem
        self._promise = promise
        self._mode = mode_of(problem, promise.disposal)
        self._expert = None if expert is None else expert.fitted()
        self._adviser = Adviser() if policy is None else policy.fitted().adviser(problem)

    @property
    def reward(self) -> float:
        return _reward_of(self._state.ours)

    @property
    def expert_reward(self) -> float:
        return _reward_of(self._state.theirs)

    @property
    def capacity(self) -> np.ndarray:
        return self._state.ours.capacity

    def begin(self, number: int, bank: float) -> None:
        problem = self._problem
        rule = Rule() if self._expert is None else rule_of(self._expert, problem, [number])
        self._banks = np.array([bank], float)
        self._setup = Setup.of(problem, self._promise, rule, self._adviser)
        own = replace(problem, capacity=problem.capacity.copy())  # the ledgers share it, and no other episode does
        self._state = state_maker(own, self._promise, rule, FIRST_PLACES)()
        self._keeps = len(self._state.ours.kept) > 0
        self._may_fill = self._keeps and problem.max_capacity > FIRST_PLACES  # an item's space, before its capacity
        self.arrivals = 0
        self.expert_move = SKIP
        self._make_buffers(FIRST_EDGES)
        self._play = play.unchecked(self._workspace, Given())  # now, so that the first arrival does not wait for it

    def room(self, items: Sequence[int], time: float, theirs: bool) -> np.ndarray:
        ledger = self._state.theirs if theirs else self._state.ours
        room = ledger.capacity - ledger.used
        for item in items if self._mode.timed else ():
            room[item] += _back_by(time, ledger, item)
        return room if self._mode.money else room.astype(np.int64)

    def space(self, edges: int) -> ArrivalEdges:
        if edges not in self._spaces:
            if edges > len(self._edges.item):
                self._make_buffers(2 * edges)
            self._spaces[edges] = ArrivalEdges(self._edges.item[:edges], self._edges.weight[:edges])
        return self._spaces[edges]

    def preview(self, arrival: ArrivalEdges, progress: float) -> AdviceOutcomes:
        """A copy plays the arrival with a policy that weighs every option, and is then left."""
        trial = copy.copy(self)
        trial._state = copy.deepcopy(self._state)
        trial._adviser = WEIGHING
        trial._setup = self._setup._replace(adviser=WEIGHING)
        trial._make_buffers(len(arrival.items) + 1)
        decision = trial.step(arrival, progress, None)

        n_items = self._problem.n_items
        turn = trial._trace.turns[0]
        options = trial._trace.options[: turn["n_options"]]
        gains = np.zeros(n_items)
        gains[options["item"]] = options["gain"]
        margins = np.full(1 + n_items, -np.inf)
        margins[0] = turn["skip_margin"]
        margins[1 + options["item"]] = options["margin"]
        used = trial._state.ours.used - (np.arange(n_items) == decision.item)
        return AdviceOutcomes(gains, margins, gains > 0, used, trial._state.theirs.used)

    def step(
        self,
        arrival: ArrivalEdges,
        progress: float,
        expert_move: int | None,
        advice: int | None = None,
        bar: float = 0.0,
    ) -> Decision:
        theirs = advised = OWN_MOVE
        if (
            expert_move is not None
            and (theirs := self._edge_of(expert_move, arrival, self._state.theirs)) == IMPOSSIBLE
        ):
            refuse_expert_move(expert_move, self.arrivals)
        if advice is not None and (advised := self._edge_of(advice, arrival, self._state.ours)) == IMPOSSIBLE:
            advised = NO_EDGE
            bar = math.nan  # no margin reaches that
        count = len(arrival.items)
        if (own := self._spaces.get(count)) is None or own.items is not arrival.items:
            own = self.space(count)
            own.items[:] = arrival.items
            own.weights[:] = arrival.weights
        if arrival.fields or self._last_fields:
            self._write(arrival.fields, count)
        self._edges.first_edge[1] = count
        self._edges.progress[0] = progress
        # Machine code reads a `Given` by position, and a bare tuple is made in a tenth of the time.
        self._play(self._workspace, (self.arrivals, theirs, self._banks, advised, bar))  # type: ignore[arg-type]

        self.arrivals += 1
        item, self.expert_move, gain, margin, followed = DECIDED.unpack_from(self._trace.turns)  # type: ignore[arg-type]
        if self._may_fill:
            for taken in {item, self.expert_move} - {SKIP}:
                self._keep_space(taken)
        source = "policy" if followed else "expert" if item == self.expert_move else "skip"
        if item == SKIP:
            return Decision(None, source, 0.0, margin)
        return Decision(item, source, gain, margin, self._problem.name(item))

    def saved(self) -> dict[str, Any]:
        state = self._state
        solved = any(memory.solving.view(np.float64).any() for memory in (state.memory, state.our_memory))
        items = np.flatnonzero(state.edges["number"] + solved)  # the others are as they began
        saved = {"arrivals": self.arrivals, "items": items.tolist()}
        saved |= {name: values[items].tolist() for name, values in self._of_items().items()}
        saved |= {name: values.tolist() for name, values in self._totals().items()}
        return saved | {name: ledger.kept[_in_use(ledger)].tolist() for name, ledger in self._ledgers().items()}

    def restore(self, saved: dict[str, Any]) -> None:
        items = np.array(saved["items"], dtype=np.int64)
        self.arrivals = saved["arrivals"]
        if self._keeps:
            places = np.diff(self._state.ours.first_kept)
            one_more = 1 + np.maximum(saved["count"], saved["expert_count"])
            places[items] = np.maximum(places[items], np.minimum(one_more, self._state.ours.capacity[items]))
            self._widen(places)
        for name, values in self._of_items().items():
            if name in saved:
                values[items] = _array(saved[name], values.dtype)
        for name, values in self._totals().items():
            if name in saved:
                values[:] = _array(saved[name], values.dtype)
        for name, ledger in self._ledgers().items():
            ledger.kept[_in_use(ledger)] = saved[name]

    def _of_items(self) -> dict[str, np.ndarray]:
        state = self._state
        counts = {"count": state.ours.used, "expert_count": state.theirs.used}
        arrays = counts | {"hedge_terms": state.hedge.terms, "edges": state.edges}
        for side, memory in (("", state.memory), ("our_", state.our_memory)):
            arrays |= {
                f"{side}memory": memory.descent,
                f"{side}today": memory.today.items,
                f"{side}solving": memory.solving,
            }
        return arrays

    def _totals(self) -> dict[str, np.ndarray]:
        state = self._state
        totals = {"totals": state.ours.totals, "expert_totals": state.theirs.totals}
        days = {"day": state.memory.today.day, "our_day": state.our_memory.today.day}
        return totals | days | {"hedge": state.hedge.total, "matches": state.matches}

    def _ledgers(self) -> dict[str, CompiledLedger]:
        return {"kept": self._state.ours, "expert_kept": self._state.theirs}

    def _make_buffers(self, count: int) -> None:
        """For an arrival with this many edges. Every arrival is copied into the same arrays."""
        sizes = {"edge": count, "arrival": 1}
        fields = {name: np.full(sizes[field.owner], field.default) for name, field in ON_ARRIVAL.items()}
        self._edges = Edges(
            np.array([0, 1]), np.array([0, 0]), np.zeros(count, np.int32), np.zeros(count), np.zeros(1), **fields
        )
        self._last_fields: Mapping[str, Any] = {}
        self._trace = Trace.empty(self._adviser.network, 1, count)
        self._spaces: dict[int, ArrivalEdges] = {}  # views of those, by their length
        self._hold()

    def _write(self, fields: Mapping[str, Any], count: int) -> None:
        """Into the buffers. A field that the last arrival had, and this one lacks, gets its default again."""
        if fields.keys() != self._last_fields.keys():
            for name in self._last_fields.keys() - fields.keys():
                getattr(self._edges, name).fill(ON_ARRIVAL[name].default)
        for name, values in fields.items():
            if ON_ARRIVAL[name].owner == "edge":
                getattr(self._edges, name)[:count] = values
            else:
                getattr(self._edges, name)[0] = values
        self._last_fields = fields

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_spaces": {}}  # a copy of a view would be no view of the copy

    def _hold(self) -> None:
        """After any of these has been replaced."""
        self._workspace = Held(Workspace(self._setup, self._state, self._edges, ONE_EPISODE, self._trace))

    def _keep_space(self, item: int) -> None:
        """Each item must have space for one more weight on either ledger, unless it has that for its whole capacity."""
        ours, theirs = self._state.ours, self._state.theirs
        space = ours.first_kept.item(item + 1) - ours.first_kept.item(item)  # `item` is quicker than an index
        if space < ours.capacity.item(item) and space in (ours.used.item(item), theirs.used.item(item)):
            wanted = np.maximum(np.diff(ours.first_kept), 4 * np.maximum(ours.used, theirs.used))
            self._widen(np.minimum(wanted, ours.capacity).astype(np.int64))

    def _widen(self, places: np.ndarray) -> None:
        state = self._state
        self._state = state._replace(ours=state.ours.widened(places), theirs=state.theirs.widened(places))
        self._hold()

    def _edge_of(self, move: int, arrival: ArrivalEdges, ledger: CompiledLedger) -> int:
        if move == SKIP:
            return NO_EDGE
        edge = bisect.bisect_left(arrival.items, move)
        has_edge = edge < len(arrival.items) and arrival.items[edge] == move
        has_room = self._mode.can_take.py_func(ledger, move) or (
            self._mode.timed and _back_by(arrival.fields[TIME.name], ledger, move)
        )
        return edge if has_edge and has_room else IMPOSSIBLE


def _reward_of(ledger: CompiledLedger) -> float:
    reward, _ = ledger.totals.item(0)
    return reward


def _back_by(time: float, ledger: CompiledLedger, item: int) -> int:
    """The item's places that have come back, though the ledger does not show it yet."""
    first = ledger.first_kept[item]
    return int(np.count_nonzero(ledger.kept[first : first + int(ledger.used[item])] <= time))


def _in_use(ledger: CompiledLedger) -> np.ndarray:
    """Where in `kept` the weights are."""
    return runs(ledger.first_kept[:-1], (ledger.used * (len(ledger.kept) > 0)).astype(np.int64))


def _array(values: list[Any], kind: np.dtype) -> np.ndarray:
    return np.array(list(map(tuple, values)) if kind.names else values, kind)
