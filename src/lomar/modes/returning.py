"""Places that come back: a match holds a place for its edge's duration. docs/method.md proves the hedge.

The compiled ledger keeps the time at which each place in use comes back, latest first.
"""

import math
from dataclasses import replace

import numpy as np

from lomar.machine.jit import helper
from lomar.matching.arrival import Arrival, Match
from lomar.modes.base import CompiledLedger, count_places, keep, kept_at, unkeep
from lomar.modes.none import NO_DISPOSAL

MOST_JOBS = 1000  # that are counted one by one; beyond it a quicker and larger count serves


@helper
def _hold(ledger: CompiledLedger, match: Match) -> None:
    count_places(ledger, match.item, 1)
    keep(ledger, match.item, match.end)


@helper
def _release(ledger: CompiledLedger, item: int, now: float) -> None:
    ledger.times.now[0] = now
    while ledger.used[item] > 0 and kept_at(ledger, item, int(ledger.used[item]) - 1) <= now:
        count_places(ledger, item, -1)


@helper
def _move_end(ledger: CompiledLedger, match: Match, end: float) -> None:
    """A job that was thought to be over takes a place again, even if none is free."""
    item = match.item
    now = ledger.times.now[0]
    _release(ledger, item, now)
    if match.end > now:
        unkeep(ledger, item, match.end, int(ledger.used[item]))
        count_places(ledger, item, -1)
    if end > now:
        count_places(ledger, item, 1)
        keep(ledger, item, end)


@helper
def _call_off(ledger: CompiledLedger, match: Match) -> float:
    _move_end(ledger, match, -math.inf)
    return match.gain


@helper
def _hedge_term(ours: CompiledLedger, theirs: CompiledLedger, item: int, w_max: float) -> float:
    jobs = _jobs_out_of_reach(ours, theirs, item, -math.inf)
    return jobs * w_max if jobs > 0 and w_max > 0 else 0.0


@helper
def _hedge_rise(
    ours: CompiledLedger, theirs: CompiledLedger, arrival: Arrival, edge: int, item: int, w_max: float, term: float
) -> float:
    jobs = _jobs_out_of_reach(ours, theirs, item, arrival.time + arrival.duration[edge])
    return max(jobs * w_max - term, 0.0) if jobs > 0 and w_max > 0 and term < math.inf else 0.0


@helper
def _jobs_out_of_reach(ours: CompiledLedger, theirs: CompiledLedger, item: int, also: float) -> float:
    """The most jobs of length d_min that the expert can start while we hold more places than it, these included.

    Each starts as early as it can. We hold one more place until `also`.
    """
    now = ours.times.now[0]
    d_min = ours.times.d_min[item]
    ends = ours.times.spare  # of the jobs, as a ring
    we_hold = int(ours.used[item])
    they_hold = int(theirs.used[item])
    started = 0
    ended = 0
    while now < ours.times.until:
        while we_hold and kept_at(ours, item, we_hold - 1) <= now:
            we_hold -= 1
        while they_hold and kept_at(theirs, item, they_hold - 1) <= now:
            they_hold -= 1
        while ended < started and ends[ended % len(ends)] <= now:
            ended += 1
        if we_hold + (also > now) == 0:
            break
        for _ in range(we_hold + (also > now) - they_hold - (started - ended)):
            ends[started % len(ends)] = now + d_min
            started += 1
        if started > MOST_JOBS or (started > ended and ends[ended % len(ends)] <= now):
            return _jobs_in_all_our_places(ours, item, also)
        now = ends[ended % len(ends)] if started > ended else math.inf
        if they_hold:
            now = min(now, kept_at(theirs, item, they_hold - 1))
    return float(started)


@helper
def _jobs_in_all_our_places(ours: CompiledLedger, item: int, also: float) -> float:
    """As if the expert held nothing. The last term allows for the rounding of times."""
    now = ours.times.now[0]
    jobs = 0.0
    for rank in range(int(ours.used[item]) + 1):
        end = min(kept_at(ours, item, rank) if rank < ours.used[item] else also, ours.times.until)
        if end > now:
            length = ours.times.d_min[item] - (abs(now) + abs(end)) * 2.0**-50
            jobs += np.ceil((end - now) / length) + 1 if length > 0 else math.inf
    return jobs


RETURNING = replace(
    NO_DISPOSAL,
    name="returning",
    title="places that come back",
    for_good=False,
    keeps=True,
    timed=True,
    use=_hold,
    take_back=_call_off,
    release=_release,
    move_end=_move_end,
    hedge_term=_hedge_term,
    hedge_rise=_hedge_rise,
    only_a_bound=True,
)
