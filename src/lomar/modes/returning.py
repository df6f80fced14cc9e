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
MOST_JOBS_A_PLACE = 20  # that we hold, if that allows more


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
    our_ends = ours.kept[ours.first_kept[item] :]
    their_ends = theirs.kept[theirs.first_kept[item] :]
    job_ends = ours.times.spare  # a ring, in which those that are running begin at `oldest`
    we_hold = int(ours.used[item])
    they_hold = int(theirs.used[item])
    most = max(MOST_JOBS, MOST_JOBS_A_PLACE * we_hold)
    started = running = oldest = 0
    while now < ours.times.until:
        we_hold = _still_held(our_ends, we_hold, now)
        they_hold = _still_held(their_ends, they_hold, now)
        while running and job_ends[oldest] <= now:
            oldest = _around(job_ends, oldest + 1)
            running -= 1
        if we_hold + (also > now) == 0:
            break
        lead = we_hold + (also > now) - they_hold - running
        for _ in range(lead):
            job_ends[_around(job_ends, oldest + running)] = now + ours.times.d_min[item]
            running += 1
            started += 1
        if started > most or (running and job_ends[oldest] <= now):
            return _jobs_in_all_our_places(ours, item, also)

        # No job can start until the expert has freed more places than it is ahead by. Those ends are passed over.
        ahead = max(-lead, 0)
        of_jobs = min(ahead // 2, running)
        of_theirs = ahead - of_jobs
        now = job_ends[_around(job_ends, oldest + of_jobs)] if of_jobs < running else math.inf
        while we_hold > 0 and of_theirs < they_hold:
            if not our_ends[we_hold - 1] <= their_ends[they_hold - 1 - of_theirs] < now:
                break
            we_hold -= 1  # a place that we free no later makes up for one more of the expert's
            they_hold -= 1
        if of_theirs < they_hold:
            now = min(now, their_ends[they_hold - 1 - of_theirs])
    return float(started)


@helper
def _still_held(ends: np.ndarray, held: int, now: float) -> int:
    while held > 0 and ends[held - 1] <= now:
        held -= 1
    return held


@helper
def _around(ring: np.ndarray, index: int) -> int:
    return index if index < len(ring) else index - len(ring)


@helper
def _jobs_in_all_our_places(ours: CompiledLedger, item: int, also: float) -> float:
    """As if the expert held nothing, and with a job to spare in each."""
    jobs = 0.0
    for rank in range(int(ours.used[item]) + 1):
        own = jobs_in_one_place(ours, item, kept_at(ours, item, rank) if rank < ours.used[item] else also)
        jobs += own + (own > 0)
    return jobs


@helper
def jobs_in_one_place(ours: CompiledLedger, item: int, end: float) -> float:
    """The most jobs that can start one after another between now and `end`, however their times are rounded."""
    now = ours.times.now[0]
    end = min(end, ours.times.until)
    if end <= now:
        return 0.0
    length = ours.times.d_min[item] - (abs(now) + abs(end)) * 2.0**-50
    return max(np.ceil((end - now) / length), 1.0) if length > 0 else math.inf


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
