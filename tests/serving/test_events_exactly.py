"""Every event, in every mode that allows it, against exact arithmetic. All numbers are dyadic, so floats are exact."""

import math
import random
from collections import Counter
from fractions import Fraction

import pytest
from exact_events import ExactBundles, ExactEvents, ObviousBundles, Request

from lomar import Guard

ITEMS = range(3)
WEIGHTS = [0, 0.25, 0.5, 1, 1, 2, 3, 4]
D_MIN = 1


class Day:
    """A guard and its exact twin, told the same random things."""

    moves = ITEMS

    def __init__(self, mode, engine, seed):
        self.rng = random.Random(seed)
        self.mode = mode
        self.open, self.told, self.declined = [], {}, {}
        self.count = 0
        self.begin(engine)

    def begin(self, engine):
        rng, mode = self.rng, self.mode
        self.usual = [rng.randint(0, 3) * (4 if mode == "budget" else 1) for _ in ITEMS]
        terms = self.terms()
        w_max = rng.choice([4, 4, 4, math.inf])
        options = {"d_min": D_MIN} if mode == "returning" else {"disposal": mode}
        self.guard = Guard(self.usual, w_max, engine=engine, **terms, **options)
        self.exact = ExactEvents(mode, self.usual, w_max, D_MIN, **terms)

    def terms(self):
        rng = self.rng
        return {"rho": rng.choice([0, 0.5, 0.75, 1]), "slack": rng.choice([0, 0, 2]), "carry": rng.choice([0, 4])}

    def weights(self):
        return [self.rng.choice(WEIGHTS) for _ in ITEMS]

    def arrive(self):
        rng, exact, guard = self.rng, self.exact, self.guard
        timed = self.mode == "returning"
        exact.now += Fraction(rng.choice([0, 0.5, 1])) * timed
        durations = [rng.choice([1, 1.5, 4]) for _ in ITEMS] if timed else None
        request = Request(self.weights(), durations, must=rng.random() < 0.15)
        advice = rng.choice([None, *self.moves])
        moves = (None, *self.moves, *self.moves)
        expert = rng.choice([move for move in moves if exact.possible(exact.theirs, request, move)])
        able = [item for item in self.moves if exact.possible(exact.ours, request, item)]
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
        request = exact.requests[key]
        moves = [own for own in (None, *self.moves) if own != present and exact.possible(exact.ours, request, own)]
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


def drawn_bundles(rng):
    """Fewer of them than items, or more; and for each a bound that any of the sizes divides exactly."""
    count = rng.randint(2, 6)
    bundles = [{item: rng.randint(1, 4) for item in rng.sample(ITEMS, rng.choice([1, 1, 2, 3]))} for _ in range(count)]
    return bundles, [rng.choice([1.5, 3, 6]) for _ in bundles]


def guard_for(bundles, capacity, w_max, **terms):
    return Guard(capacity, w_max, bundles={f"bundle {number}": own for number, own in enumerate(bundles)}, **terms)


class DayOfBundles(Day):
    def begin(self, engine):
        rng = self.rng
        bundles, self.heaviest = drawn_bundles(rng)
        w_max = [math.inf if rng.random() < 0.05 else bound for bound in self.heaviest]
        self.moves = range(len(bundles))
        self.usual = [rng.randint(0, 12) for _ in ITEMS]
        self.guard = guard_for(bundles, self.usual, w_max, engine=engine, **(terms := self.terms()))
        self.exact = ExactBundles(bundles, self.usual, w_max, **terms)

    def weights(self):
        return [bound * self.rng.choice(WEIGHTS) / 4 for bound in self.heaviest]


@pytest.mark.parametrize(
    ("mode", "engine", "days"),
    [
        *((mode, "compiled", 60) for mode in ("none", "free", "budget", "returning", "bundles")),
        *((mode, "tensor", 12) for mode in ("none", "free", "budget")),
    ],
)
def test_every_event_agrees_with_exact_arithmetic(mode, engine, days):
    seen = Counter()
    for seed in range(days):
        day = (DayOfBundles if mode == "bundles" else Day)(mode, engine, seed)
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


def broken_promises(exact_guard, compared):
    """In short episodes whose advice is random, and whose expert then takes the heaviest bundle that we cannot."""
    broken = 0
    for seed in range(400):
        rng = random.Random(seed)
        bundles, w_max = drawn_bundles(rng)
        capacity = [rng.randint(2, 5) for _ in ITEMS]
        terms = {"rho": rng.choice([0.75, 1]), "slack": rng.choice([0, 1.5, 3]), "carry": 0}
        exact = exact_guard(bundles, capacity, w_max, **terms)
        guard = guard_for(bundles, capacity, w_max, **terms) if compared else None
        for key in range(8):
            request = Request([bound * rng.choice([0.25, 1]) for bound in w_max])
            lost = [own * (not exact.has_room(exact.ours, bundle)) for bundle, own in enumerate(w_max)]
            expert = exact.heaviest(exact.theirs, Request(lost))
            request = request if expert is None else Request(lost)
            move = exact.step(key, request, advice := rng.randrange(len(bundles)), expert)
            assert guard is None or guard.step(request.weights, advice, expert).item == move
        broken += exact.total(exact.ours) < exact.rho * exact.total(exact.theirs) - exact.slack
    return broken


def test_the_obvious_hedge_for_bundles_breaks_the_promise_and_ours_does_not():
    assert broken_promises(ObviousBundles, compared=False) >= 3
    assert broken_promises(ExactBundles, compared=True) == 0


def test_bundles_of_one_place_decide_as_their_items_do_bit_for_bit():
    overruled = 0
    for seed in range(20):
        rng = random.Random(seed)
        w_max = [math.inf if rng.random() < 0.1 else rng.uniform(1, 9) for _ in ITEMS]
        terms = {"rho": rng.random() ** 0.3, "slack": rng.uniform(0, 9), "carry": rng.uniform(0, 9)}
        capacity = [rng.randint(0, 12) for _ in ITEMS]
        plain = Guard(capacity, w_max, **terms)
        bundled = Guard(capacity, w_max, bundles={str(item): {str(item): 1} for item in ITEMS}, **terms)
        for key in range(80):
            weights = [rng.random() * min(bound, 9) for bound in w_max]
            preference = [rng.uniform(-1, 1) for _ in ITEMS]
            advice, cancelled = rng.choice([None, *ITEMS]), rng.random() < 0.2
            outcomes = []
            for guard in (plain, bundled):
                decision = guard.step(weights, advice, id=key, preference=preference)
                if cancelled:
                    guard.cancel(key - key % 40 // 2)
                if key % 40 == 39:
                    guard.reset()
                outcomes.append((vars(decision), guard.margin, guard.shortfall, guard.bank, guard.room))
            assert outcomes[0] == outcomes[1]
            overruled += decision.source != "policy"
    assert overruled > 100
