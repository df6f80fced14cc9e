"""An `Episode` on the compiled engine, by the very kernel that evaluation uses. An arrival costs by its edges."""

import copy
import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from lomar.advisers.fitted import PAPER, Adviser
from lomar.advisers.network import Network
from lomar.advisers.paper import N_FEATURES, UNCHANGED
from lomar.engines.compiled.amending import ENTER, MOVE_END, NOTHING, WITHDRAW, Amendment, amend
from lomar.engines.compiled.rollout import OWN_MOVE, Given, Trace, Workspace, play
from lomar.engines.compiled.running import Running, renewed_hedge
from lomar.engines.compiled.saving import numbers_kept, restore_state, saved_state
from lomar.engines.compiled.setup import Setup, state_maker
from lomar.engines.episode import TURN
from lomar.machine.held import Held
from lomar.matching import SKIP, Edges, Problem, Promise
from lomar.matching.arrival import NO_EDGE, Match
from lomar.matching.decision import AdviceOutcomes, ArrivalEdges, Decision, explained, refuse_expert_move
from lomar.matching.fields import ON_ARRIVAL, TIME
from lomar.matching.players import Player
from lomar.modes import mode_of
from lomar.modes.base import CompiledLedger
from lomar.rules.base import Rule
from lomar.rules.compiled import FORMS, rule_of

IMPOSSIBLE = -3  # in place of an edge
FIRST_PLACES = 4  # weights that each item has space to keep at first; the space grows with use
GROWTH = 4  # when an item needs more, each gets space for this many times what it holds
FIRST_EDGES = 16  # that an arrival has space for at first
WEIGHING = Adviser(PAPER, network=Network.of([np.zeros((1, N_FEATURES)), np.zeros(1)]), standard=UNCHANGED)
ONE_EPISODE = np.array([0])


def _reader(*names: str) -> struct.Struct:
    """It reads these fields of a `TURN`, in their order there, several times as quickly as NumPy does."""
    codes = ""
    for name in names:
        kind, offset = TURN.fields[name][:2]  # type: ignore[index]
        codes += f"{offset - struct.calcsize(codes)}x{kind.char}"
    return struct.Struct(codes)


DECIDED = _reader("move", "expert_move", "gain", "margin", "choice", "followed")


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
    def expert_gain(self) -> float:
        return self._trace.turns["expert_gain"].item(0)

    @property
    def shortfall(self) -> float:
        return self._state.shortfall.item(0)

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
        self._keeps = self._mode.keeps or FORMS[rule.form].keeps
        self._keeps_dropped = False
        self._may_fill = self._keeps and problem.max_capacity > FIRST_PLACES  # an item's space, before its capacity
        self.arrivals = 0
        self.expert_move = SKIP
        self._make_buffers(FIRST_EDGES)
        self._find_kernels()
        self.reassess()

    def room(self, items: Sequence[int], time: float, theirs: bool) -> np.ndarray:
        ledger = self._state.theirs if theirs else self._state.ours
        room = ledger.capacity - ledger.used
        for item in items if self._mode.timed else ():
            room[item] += _back_by(time, ledger, item)
        return room if self._mode.money else room.astype(np.int64)

    def can_take(self, item: int, time: float, theirs: bool) -> bool:
        ledger = self._state.theirs if theirs else self._state.ours
        if self._mode.can_take.py_func(ledger, item):
            return True
        return self._mode.timed and ledger.used[item] - _back_by(time, ledger, item) < ledger.capacity[item]

    def space(self, edges: int) -> ArrivalEdges:
        if edges not in self._spaces:
            if edges > len(self._edges.item):
                self._make_buffers(2 * edges)
            self._spaces[edges] = ArrivalEdges(self._edges.item[:edges], self._edges.weight[:edges])
        return self._spaces[edges]

    def preview(self, arrival: ArrivalEdges, progress: float) -> AdviceOutcomes:
        """A copy plays the arrival with a policy that weighs every option, and is then left."""
        trial = self.fork()
        trial._adviser = WEIGHING
        trial._setup = self._setup._replace(adviser=WEIGHING)
        trial._make_buffers(len(arrival.items) + 1)
        decision = trial.step(arrival, progress, None)

        n_choices = self._problem.n_choices
        turn = trial._trace.turns[0]
        options = trial._trace.options[: turn["n_options"]]
        gains = np.zeros(n_choices)
        gains[options["item"]] = options["gain"]
        margins = np.full(1 + n_choices, -np.inf)
        margins[0] = turn["skip_margin"]
        margins[1 + options["item"]] = options["margin"]
        used = trial._state.ours.used - self._problem.load_of(np.arange(n_choices) == decision.item)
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
        if expert_move is not None and (theirs := self._edge_of(expert_move, arrival, True)) == IMPOSSIBLE:
            refuse_expert_move(expert_move, self.arrivals)
        if advice is not None and (advised := self._edge_of(advice, arrival, False)) == IMPOSSIBLE:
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
        item, self.expert_move, gain, margin, choice, followed = DECIDED.unpack_from(self._trace.turns)  # type: ignore[arg-type]
        if self._may_fill:
            for taken in {item, self.expert_move} - {SKIP}:
                self._keep_space(taken)
        source, reason = explained(item, self.expert_move, followed, choice, count, arrival.fields.get("must", False))
        if item == SKIP:
            return Decision(None, source, 0.0, margin, None, reason)
        return Decision(item, source, gain, margin, self._problem.name(item), reason)

    def fork(self) -> Self:
        other = object.__new__(type(self))  # `copy.copy` would look the kernels up again
        vars(other).update(vars(self))
        other._state = copy.deepcopy(self._state)
        other._make_buffers(FIRST_EDGES)
        return other

    def expect_events(self) -> None:
        if self._mode.drops and not self._keeps_dropped:
            self._keeps_dropped = self._may_fill = True
            self._widen(np.diff(self._state.ours.first_kept) + FIRST_PLACES)

    def enter(self, item: int, weight: float, end: float, theirs: bool) -> Match:
        gain, _ = self._amend(ENTER, theirs, Match(item, weight, 0.0, end))
        self._keep_space(item)
        return Match(item, weight, gain, end)

    def withdraw(self, match: Match, theirs: bool) -> None:
        self._amend(WITHDRAW, theirs, match)

    def move_end(self, match: Match, end: float, theirs: bool) -> Match:
        """Let a job hold its place until this time instead. That may leave its item with more jobs than places."""
        self._keep_space(match.item, beyond_capacity=True)
        self._amend(MOVE_END, theirs, match, end)
        self._keep_space(match.item)
        return match._replace(end=end)

    def reassess(self) -> float:
        return self._amend(NOTHING)[1]

    def set_capacity(self, capacity: np.ndarray) -> None:
        self.capacity[:] = capacity
        total = replace(self._problem, capacity=capacity).total_capacity
        self._setup = self._setup._replace(scale=self._setup.scale._replace(total_capacity=float(total)))
        self._may_fill = self._keeps
        self._make_space(np.maximum(self._state.ours.used, self._state.theirs.used))

    def running(self) -> Running:
        """The jobs that have not ended by the last arrival."""
        return Running.of(self._state)

    def take_over(self, running: Running, left_over: float) -> float:
        """Begin with the jobs of the last episode. Return the bank that follows from them and from what it left."""
        self._state = running.taken_into(self._state)
        self._hold()
        bank = self._promise.bank_from(left_over, renewed_hedge(self._workspace))
        self._banks = np.array([bank], float)
        self.reassess()
        return bank

    def saved(self) -> dict[str, Any]:
        return {"arrivals": self.arrivals} | saved_state(self._state, self._keeps_dropped)

    def restore(self, saved: dict[str, Any]) -> None:
        self.arrivals = saved["arrivals"]
        if "dropped" in saved:
            self.expect_events()
        kept = np.zeros(self._problem.n_items)
        kept[saved["items"]] = numbers_kept(saved)
        self._make_space(kept)
        restore_state(self._state, saved)

    def _amend(self, action: int, *details: Any) -> tuple[float, float]:
        return self._amending(self._workspace, Amendment(action, self._banks.item(0), *details))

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

    def _find_kernels(self) -> None:
        """Both are compiled now, so that no request waits for that."""
        self._play = play.unchecked(self._workspace, Given())
        self._amending = amend.unchecked(self._workspace, Amendment(NOTHING, 0.0))

    def __getstate__(self) -> dict[str, Any]:
        """A copy of a view would be no view of the copy, and machine code cannot be pickled."""
        return vars(self) | {"_spaces": {}, "_play": None, "_amending": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_workspace" in state:  # it has begun
            self._find_kernels()

    def _hold(self) -> None:
        """After any of these has been replaced."""
        self._workspace = Held(Workspace(self._setup, self._state, self._edges, ONE_EPISODE, self._trace))

    def _keep_space(self, item: int, beyond_capacity: bool = False) -> None:
        """Each item must have space for one more number on either ledger, unless it has that for its whole capacity."""
        if not self._keeps:
            return
        ours, theirs = self._state.ours, self._state.theirs
        last = ours.first_kept.item(item + 1)  # `item` is quicker than an index
        space = last - ours.first_kept.item(item)
        if self._keeps_dropped and space > ours.capacity.item(item):
            is_short = ours.kept.item(last - 1) + theirs.kept.item(last - 1) > 0
        else:
            may_grow = beyond_capacity or self._keeps_dropped or space < ours.capacity.item(item)
            is_short = may_grow and space in (ours.used.item(item), theirs.used.item(item))
        if is_short:
            wanted = np.minimum(GROWTH * np.maximum(ours.used, theirs.used), ours.capacity)
            wanted[item] = max(wanted[item], 2 * space + 1)
            self._widen(wanted)

    def _make_space(self, kept: np.ndarray) -> None:
        """For one more number than each item is to keep [U], as far as it can take one."""
        most = np.inf if self._keeps_dropped else np.maximum(self.capacity, kept)
        self._widen(np.minimum(kept + 1, most) * self._keeps)

    def _widen(self, places: np.ndarray) -> None:
        """No item loses space."""
        state = self._state
        places = np.maximum(places, np.diff(state.ours.first_kept)).astype(np.int64)
        self._state = state._replace(ours=state.ours.widened(places), theirs=state.theirs.widened(places))
        self._hold()

    def _edge_of(self, move: int, arrival: ArrivalEdges, theirs: bool) -> int:
        if move == SKIP:
            return NO_EDGE
        edge = arrival.edge_to(move)
        has_room = self.can_take(move, arrival.fields.get(TIME.name, 0.0), theirs)
        return edge if edge is not None and has_room else IMPOSSIBLE


def _reward_of(ledger: CompiledLedger) -> float:
    reward, _ = ledger.totals.item(0)
    return reward


def _back_by(time: float, ledger: CompiledLedger, item: int) -> int:
    """The item's places that have come back, though the ledger does not show it yet."""
    first = ledger.first_kept[item]
    return int(np.count_nonzero(ledger.kept[first : first + int(ledger.used[item])] <= time))
