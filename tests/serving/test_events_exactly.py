"""Every event, in every mode that allows it, against exact arithmetic. All numbers are dyadic, so floats are exact."""

import math
import random
from collections import Counter
from fractions import Fraction

import pytest
from exact_events import ExactEvents, Request

from lomar import Guard

ITEMS = range(3)
WEIGHTS = [0, 0.25, 0.5, 1, 1, 2, 3, 4]
D_MIN = 1


class Day:
    """A guard and its exact twin, told the same random things."""

    def __init__(self, mode, engine, seed):
        self.rng = rng = random.Random(seed)
        self.mode = mode
        self.usual = [rng.randint(0, 3) * (4 if mode == "budget" else 1) for _ in ITEMS]
        terms = {"rho": rng.choice([0, 0.5, 0.75, 1]), "slack": rng.choice([0, 0, 2]), "carry": rng.choice([0, 4])}
        w_max = rng.choice([4, 4, 4, math.inf])
        options = {"d_min": D_MIN} if mode == "returning" else {"disposal": mode}
        self.guard = Guard(self.usual, w_max, engine=engine, **terms, **options)
        self.exact = ExactEvents(mode, self.usual, w_max, D_MIN, **terms)
        self.open, self.told, self.declined = [], {}, {}
        self.count = 0

    def arrive(self):
        rng, exact, guard = self.rng, self.exact, self.guard
        timed = self.mode == "returning"
        exact.now += Fraction(rng.choice([0, 0.5, 1])) * timed
        durations = [rng.choice([1, 1.5, 4]) for _ in ITEMS] if timed else None
        request = Request([rng.choice(WEIGHTS) for _ in ITEMS], durations, must=rng.random() < 0.15)
        advice = rng.choice([None, *ITEMS])
        expert = rng.choice([move for move in (None, *ITEMS, *ITEMS) if exact.possible(exact.theirs, request, move)])
        able = [item for item in ITEMS if exact.possible(exact.ours, request, item)]
        force = rng.choice(able) if able and rng.random() < 0.1 else None
        before = guard.shortfall
        self.count += 1

        arguments = request.weights, advice, expert, float(exact.now) if timed else None, durations
        options = {"id": self.count, "must": request.must, "force": force}
        quoted = guard.quote(*arguments, **options) if rng.random() < 0.1 else None
        decision = guard.step(*arguments, **options)
        assert decision.item == exact.step(self.count, request, advice, expert, force)
        assert decision.margin == exact.margin()
        assert quoted in (None, decision)
        assert decision.item is None or decision.item in able
        assert not (request.must and able and decision.item is None)
        if force is None and not request.must:
            assert guard.shortfall <= before
        self.open.append(self.count)
        return "force" if force is not None else "must" if request.must else "arrival"

    def running(self, ours):
        """A request that is not finished; with `ours`, one that we hold."""
        exact = self.exact
        keys = [
            key for key in self.open if self.told.get(key, math.inf) > exact.now and (key in exact.ours or not ours)
        ]
        return self.rng.choice(keys) if keys else None

    def cancel(self):
        if (key := self.running(ours=False)) is None:
            return None
        exact = self.exact
        involved = [own[key].weight for own in (exact.ours, exact.theirs) if key in own]
        before = exact.shortfall
        self.twice(self.guard.cancel, key)
        exact.cancel(key)
        self.open.remove(key)
        if self.mode == "none" and before < math.inf:
            assert self.guard.shortfall <= before + max(involved, default=0) + (exact.rho and exact.rho * exact.w_max)
        return "cancel"

    def end(self):
        if self.mode != "returning" or (key := self.running(ours=True)) is None:
            return None
        self.told[key] = float(self.exact.ours[key].began) + self.rng.choice([0, 0.5, 2, 6])
        self.twice(self.guard.end, key, self.told[key])
        self.exact.end(key, self.told[key])
        return "end"

    def decline(self):
        if (key := self.running(ours=True)) is None:
            return None
        item = self.exact.ours[key].item
        declined = self.declined.setdefault(key, [])
        assert self.twice(self.guard.decline, key, item).item == self.exact.decline(key, declined)
        declined.append(item)
        self.told.pop(key, None)
        return "decline"

    def reassign(self):
        exact = self.exact
        if (key := self.running(ours=False)) is None:
            return None
        present = exact.ours[key].item if key in exact.ours else None
        moves = [
            own for own in (None, *ITEMS) if own != present and exact.possible(exact.ours, exact.requests[key], own)
        ]
        if not moves:
            return None
        self.twice(self.guard.reassign, key, item := self.rng.choice(moves))
        exact.reassign(key, item)
        self.told.pop(key, None)
        return "reassign"

    def set_capacity(self):
        exact = self.exact
        item, size = self.rng.choice(ITEMS), self.rng.randint(0, 4)
        if self.mode == "free" and exact.capacity[item]:
            used = max(exact.used(own, item) for own in (exact.ours, exact.theirs))
            size = size if not size or (used <= size and used < exact.capacity[item]) else exact.capacity[item]
            exact.closed = exact.closed - {item} if size else exact.closed | {item}
        before = self.guard.shortfall
        self.twice(self.guard.set_capacity, {str(item): size})
        exact.capacity[item] = exact.capacity[item] if item in exact.closed else size
        assert self.guard.capacity[item] == size
        assert self.guard.shortfall == before
        return "capacity"

    def reset(self):
        keep_running = self.mode == "returning" and self.rng.random() < 0.8
        self.guard.reset(keep_running=keep_running)
        running = self.exact.reset(self.usual, keep_running)
        self.open = [key for key in self.open if key in running]
        return "keep_running" if keep_running else "reset"

    def twice(self, event, *arguments):
        first = event(*arguments)
        changes = self.guard.changes
        assert (event(*arguments), self.guard.changes) == (first, changes)
        return first

    def check(self):
        guard, exact = self.guard, self.exact
        assert (guard.reward, guard.expert_reward) == (exact.total(exact.ours), exact.total(exact.theirs))
        assert (guard.bank, guard.shortfall) == (exact.bank, exact.shortfall)
        assert guard.reward >= exact.rho * guard.expert_reward - exact.slack - guard.bank - guard.shortfall
        if self.mode != "free":
            assert guard.room == [max(exact.capacity[item] - exact.used(exact.ours, item), 0) for item in ITEMS]


@pytest.mark.parametrize(
    ("mode", "engine", "days"),
    [
        *((mode, "compiled", 60) for mode in ("none", "free", "budget", "returning")),
        *((mode, "tensor", 12) for mode in ("none", "free", "budget")),
    ],
)
def test_every_event_agrees_with_exact_arithmetic(mode, engine, days):
    seen = Counter()
    for seed in range(days):
        day = Day(mode, engine, seed)
        events = [day.cancel, day.end, day.decline, day.reassign, day.set_capacity] * 2 + [day.reset]
        for _ in range(60):
            before = day.guard.shortfall
            kind = (day.arrive if day.rng.random() < 0.55 else day.rng.choice(events))()
            day.check()
            seen[kind] += 1
            seen["paid back"] += kind == "arrival" and day.guard.shortfall < before
    expected = {"cancel", "decline", "reassign", "capacity", "force", "must", "reset", "paid back"}
    assert all(seen[kind] for kind in expected)
    assert mode != "returning" or (seen["end"] and seen["keep_running"])
