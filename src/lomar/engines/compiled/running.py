"""Jobs that run on from one episode into the next, where places come back."""

from typing import NamedTuple

import numpy as np

from lomar.advisers.state import State
from lomar.engines.compiled.amending import RENEW_HEDGE, Amendment, amend
from lomar.engines.compiled.rollout import Workspace
from lomar.engines.compiled.unfolding import Waiting
from lomar.machine.held import Held
from lomar.matching import runs
from lomar.modes.base import CompiledLedger


class Jobs(NamedTuple):
    """The places that one ledger holds."""

    item: np.ndarray
    end: np.ndarray

    @classmethod
    def on(cls, ledger: CompiledLedger) -> "Jobs":
        counts = ledger.used.astype(np.int64)
        every = cls(np.arange(len(counts)).repeat(counts), ledger.kept[runs(ledger.first_kept[:-1], counts)])
        return every.after(ledger.times.now[0])

    def after(self, time: float) -> "Jobs":
        return Jobs(self.item[self.end > time], self.end[self.end > time])


class Running(NamedTuple):
    """All that an episode leaves on its ledgers."""

    now: float  # the time of its last arrival
    ours: Jobs
    theirs: Jobs
    waiting: Waiting = (None, None)  # in a log, what is still to happen to them

    @classmethod
    def of(cls, state: State, waiting: Waiting = (None, None)) -> "Running":
        return cls(float(state.ours.times.now[0]), Jobs.on(state.ours), Jobs.on(state.theirs), waiting)

    def taken_into(self, empty: State) -> State:
        """That state with these jobs, and with as much free space as before. Its hedge is still to be renewed."""
        n_items = len(empty.ours.used)
        held = np.maximum(*(np.bincount(jobs.item, minlength=n_items) for jobs in (self.ours, self.theirs)))
        places = np.diff(empty.ours.first_kept) + held
        ours = _holding(empty.ours.widened(places), self.ours, self.now)
        return empty._replace(ours=ours, theirs=_holding(empty.theirs.widened(places), self.theirs, self.now))


def renewed_hedge(workspace: Held[Workspace]) -> float:
    """Work out the hedge of every item afresh, and return their sum."""
    amend(workspace, Amendment(RENEW_HEDGE, 0.0))
    total = workspace.value.state.hedge.total[0]
    return np.inf if total["infinite_terms"] else float(total["high"] + total["low"])


def _holding(ledger: CompiledLedger, jobs: Jobs, now: float) -> CompiledLedger:
    counts = np.bincount(jobs.item, minlength=len(ledger.used))
    ledger.kept[runs(ledger.first_kept[:-1], counts)] = jobs.end[np.lexsort((-jobs.end, jobs.item))]
    ledger.used[:] = counts
    ledger.totals["used"] = len(jobs.item)
    ledger.times.now[0] = now
    return ledger
