"""The switching rule in plain Python and exact arithmetic, sharing no code with the package."""

from fractions import Fraction
from functools import lru_cache
from itertools import accumulate
from math import inf


def top(held, capacity):
    return [Fraction(weight) for weight in sorted((0,) * capacity + held)[len(held) :]]


# Fractions are slow, and a move changes only one item.
@lru_cache
def worth(held, capacity):
    return sum(top(held, capacity))


@lru_cache
def largest_lead(ours, theirs, capacity):
    pairs = zip(top(ours, capacity), top(theirs, capacity), strict=True)
    return max(accumulate((mine - other for mine, other in pairs), initial=0))


class ExactGuard:
    def __init__(self, capacity, w_max, rho, slack, disposal, carry=0, credit=0):
        self.capacity, self.w_max, self.free = capacity, w_max, disposal == "free"
        self.budgets = disposal == "budget"
        self.rho, self.slack = Fraction(rho), Fraction(slack)
        self.carry, self.bank = Fraction(carry), Fraction(credit)
        self.ours = self.theirs = [() for _ in capacity]

    def spent(self, ledger, item):
        return min(sum(map(Fraction, ledger[item])), Fraction(self.capacity[item]))

    def total(self, ledger):
        if self.budgets:
            return sum(self.spent(ledger, item) for item in range(len(ledger)))
        return sum(map(worth, ledger, self.capacity))

    def possible(self, ledger, weights, move):
        if self.budgets and move is not None:
            return weights[move] > 0 and self.spent(ledger, move) < self.capacity[move]
        return move is None or (
            weights[move] > 0 and ((self.free and self.capacity[move] > 0) or len(ledger[move]) < self.capacity[move])
        )

    def after(self, ledger, weights, move):
        return [(*held, weights[item]) if item == move else held for item, held in enumerate(ledger)]

    def hedge(self, ours):
        total = 0
        for item, bound in enumerate(self.w_max):
            if self.budgets:
                total += max(0, self.spent(ours, item) - self.spent(self.theirs, item))
            elif self.free:
                total += largest_lead(ours[item], self.theirs[item], self.capacity[item])
            elif (lead := len(ours[item]) - len(self.theirs[item])) > 0:
                total += inf if bound == inf else lead * Fraction(bound)
        return total

    def margin(self, weights, move):
        if not self.possible(self.ours, weights, move):
            return -inf
        ours = self.after(self.ours, weights, move)
        owed = self.rho * (self.total(self.theirs) + self.hedge(ours)) if self.rho else 0
        return self.total(ours) + self.slack + self.bank - owed

    def fallback(self, weights, expert):
        return expert if self.possible(self.ours, weights, expert) else None

    def reset(self, capacity):
        surplus = self.total(self.ours) + self.slack + self.bank - self.rho * self.total(self.theirs)
        self.bank, self.capacity = min(self.carry, surplus), capacity
        self.ours = self.theirs = [() for _ in capacity]

    def step(self, weights, advice, expert):
        self.theirs = self.after(self.theirs, weights, expert)
        move = advice if self.margin(weights, advice) >= 0 else self.fallback(weights, expert)
        margin = self.margin(weights, move)
        self.ours = self.after(self.ours, weights, move)
        return move, margin
