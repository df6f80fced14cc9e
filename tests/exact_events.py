"""The guard among events, in plain Python and exact arithmetic, sharing no code with the package."""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate
from math import ceil, inf


@dataclass(frozen=True)
class Held:
    item: int
    weight: Fraction
    gain: Fraction
    began: Fraction = Fraction(0)
    planned: float = inf
    end: float = inf


@dataclass(frozen=True)
class Request:
    weights: list
    durations: list | None = None
    must: bool = False


class ExactEvents:
    """A ledger maps each request's id to what it holds. The mode is none, free, budget or returning."""

    def __init__(self, mode, capacity, w_max, d_min, rho, slack, carry):
        self.mode, self.capacity, self.w_max, self.d_min = mode, list(capacity), w_max, d_min
        self.rho, self.slack, self.carry = Fraction(rho), Fraction(slack), Fraction(carry)
        self.bank = self.now = Fraction(0)
        self.ours, self.theirs, self.requests, self.closed = {}, {}, {}, set()
        self.earned_before = [0, 0]  # by the jobs that ran on into this episode

    def on(self, ledger, item):
        return [held for held in ledger.values() if held.item == item]

    def top(self, ledger, item):
        weights = sorted(held.weight for held in self.on(ledger, item))
        return ([0] * self.capacity[item] + weights)[len(weights) :]

    def used(self, ledger, item, at=None):
        if self.mode == "budget":
            return sum(held.gain for held in self.on(ledger, item))
        return sum(held.end > (self.now if at is None else at) for held in self.on(ledger, item))

    def total(self, ledger):
        if self.mode == "free":
            return sum(sum(self.top(ledger, item)) for item in range(len(self.capacity)))
        return sum(held.gain for held in ledger.values()) - self.earned_before[ledger is self.theirs]

    def has_room(self, ledger, item):
        if self.mode == "free":
            return self.capacity[item] > 0 and item not in self.closed
        return self.used(ledger, item) < self.capacity[item]

    def possible(self, ledger, request, move):
        return move is None or (request.weights[move] > 0 and self.has_room(ledger, move))

    def heaviest(self, ledger, request):
        able = [item for item in range(len(request.weights)) if self.possible(ledger, request, item)]
        return max(able, key=lambda item: request.weights[item], default=None)

    def after(self, ledger, key, request, move):
        if move is None:
            return dict(ledger)
        weight = Fraction(request.weights[move])
        gain = min(weight, self.capacity[move] - self.used(ledger, move)) if self.mode == "budget" else weight
        end = self.now + Fraction(request.durations[move]) if request.durations else inf
        return ledger | {key: Held(move, weight, gain, self.now, end, end)}

    def jobs_out_of_reach(self, ours, item):
        """Each starts as early as it can, while we hold more places than the expert does with them."""
        ends, time = [], self.now
        while self.used(ours, item, time):
            if self.used(ours, item, time) > self.used(self.theirs, item, time) + sum(end > time for end in ends):
                ends.append(time + self.d_min)
                continue
            later = [*ends, *(held.end for ledger in (ours, self.theirs) for held in self.on(ledger, item))]
            time = min(end for end in later if end > time)
        return len(ends)

    def hedge(self, ours):
        total = 0
        for item in range(len(self.capacity)):
            lead = self.used(ours, item) - self.used(self.theirs, item)
            if self.mode == "free":
                pairs = zip(self.top(ours, item), self.top(self.theirs, item), strict=True)
                total += max(accumulate((mine - other for mine, other in pairs), initial=0))
            elif self.mode == "budget":
                total += max(lead, 0)
            elif count := self.jobs_out_of_reach(ours, item) if self.mode == "returning" else max(lead, 0):
                total += count * self.w_max
        return total

    def margin(self, ours=None):
        ours = self.ours if ours is None else ours
        owed = self.rho * (self.total(self.theirs) + self.hedge(ours)) if self.rho else 0
        return self.total(ours) + self.slack + self.bank - owed

    @property
    def shortfall(self):
        return max(0, -self.margin())

    def passes(self, key, request, advice, fallback):
        if not self.possible(self.ours, request, advice):
            return False
        margin, otherwise = (self.margin(self.after(self.ours, key, request, move)) for move in (advice, fallback))
        return not self.rho or (margin > -inf and margin >= min(0, otherwise))

    def choose(self, key, request, advice, expert):
        fallback = expert if self.possible(self.ours, request, expert) else None
        if request.must and advice is None:
            advice = self.heaviest(self.ours, request)
        if self.passes(key, request, advice, fallback):
            return advice
        if request.must and fallback is None:
            return advice if self.possible(self.ours, request, advice) else self.heaviest(self.ours, request)
        return fallback

    def step(self, key, request, advice, expert, force=None):
        self.requests[key] = request
        self.theirs = self.after(self.theirs, key, request, expert)
        move = self.choose(key, request, advice, expert) if force is None else force
        self.ours = self.after(self.ours, key, request, move)
        return move

    def cancel(self, key):
        self.ours.pop(key, None)
        self.theirs.pop(key, None)

    def end(self, key, time):
        ours, theirs = self.ours[key], self.theirs.get(key)
        self.ours[key] = replace(ours, end=Fraction(time))
        if theirs:
            self.theirs[key] = replace(theirs, end=max(theirs.planned + Fraction(time) - ours.planned, theirs.began))

    def decline(self, key, declined):
        """The new advice and the expert's new move are the heaviest edges with room."""
        item = self.ours.pop(key).item
        whole = self.requests[key]
        request = replace(whole, weights=[w * (u not in {item, *declined}) for u, w in enumerate(whole.weights)])
        standing, expert = self.theirs.get(key), None
        if standing and standing.item == item:
            del self.theirs[key]
            standing, expert = None, self.heaviest(self.theirs, request)
            self.theirs = self.after(self.theirs, key, request, expert)
        move = self.choose(key, request, self.heaviest(self.ours, request), expert)
        if move is None and standing and self.passes(key, request, standing.item, None):
            move = standing.item
        self.ours = self.after(self.ours, key, request, move)
        return move

    def reassign(self, key, item):
        self.ours.pop(key, None)
        self.ours = self.after(self.ours, key, self.requests[key], item)

    def reset(self, capacity, keep_running):
        left_over = self.total(self.ours) + self.slack + self.bank - self.rho * self.total(self.theirs)
        left_over = left_over if self.carry else max(left_over, 0)
        self.capacity, self.closed = list(capacity), set()
        ledgers = self.ours, self.theirs
        running = {key for own in ledgers for key, held in own.items() if keep_running and held.end > self.now}
        self.ours, self.theirs = ({key: own[key] for key in own.keys() & running} for own in ledgers)
        self.earned_before = [sum(held.gain for held in own.values()) for own in (self.ours, self.theirs)]
        self.bank = min(left_over, self.carry + (self.rho * self.hedge(self.ours) if self.rho else 0))
        return running


def dearest_place(sizes, bounds):
    return max(Fraction(bound) / size for size, bound in zip(sizes, bounds, strict=True))


class ExactBundles(ExactEvents):
    """A move is a bundle, which is `{item: size}`, and each bundle has its own w_max."""

    def __init__(self, bundles, capacity, w_max, **terms):
        super().__init__("bundles", capacity, w_max, None, **terms)
        self.bundles = bundles

    def used(self, ledger, item, at=None):
        return sum(self.bundles[held.item].get(item, 0) for held in ledger.values())

    def has_room(self, ledger, bundle):
        return all(self.used(ledger, item) + size <= self.capacity[item] for item, size in self.bundles[bundle].items())

    def hedge(self, ours):
        total = 0
        for item in range(len(self.capacity)):
            if (lead := self.used(ours, item) - self.used(self.theirs, item)) > 0:
                pairs = zip(self.bundles, self.w_max, strict=True)
                sizes, bounds = zip(*((own[item], bound) for own, bound in pairs if item in own), strict=True)
                total += inf if inf in bounds else self.out_of_reach(lead, sizes, bounds)
        return total

    def out_of_reach(self, lead, sizes, bounds):
        by_number = ceil(Fraction(lead, min(sizes))) * max(bounds)
        return min(by_number, (lead + max(sizes) - 1) * dearest_place(sizes, bounds))


class ObviousBundles(ExactBundles):
    """It forgets that one place of ours can keep us from a bundle of several."""

    def out_of_reach(self, lead, sizes, bounds):
        return lead * dearest_place(sizes, bounds)
