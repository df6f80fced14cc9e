"""Changing a ledger between two arrivals, as an event of a served episode does."""

from typing import NamedTuple

from lomar.engines.compiled.hedging import Terms, tighten, update_hedge
from lomar.engines.compiled.rollout import Workspace
from lomar.engines.compiled.switch import reassess
from lomar.machine.held import Held
from lomar.machine.jit import kernel
from lomar.matching.arrival import Match
from lomar.modes.compiled import enter, gain_at, move_end, present_of, release, withdraw

NOTHING, ENTER, WITHDRAW, MOVE_END, RENEW_HEDGE = range(5)


class Amendment(NamedTuple):
    action: int
    bank: float  # with which the episode began
    theirs: bool = False  # it is the expert's ledger that changes
    match: Match = Match(0, 0.0, 0.0, 0.0)
    end: float = 0.0  # to which its end is moved


@kernel
def amend(workspace: Held[Workspace], change: Amendment) -> tuple[float, float]:
    """Return the gain of a match that is entered, and the margin afterwards, from which the shortfall is set."""
    setup = workspace.value.setup
    state = workspace.value.state
    terms = Terms(setup.terms.rho, setup.terms.slack + change.bank, setup.terms.w_max)
    ledger = state.theirs if change.theirs else state.ours
    item, weight, gain, end = change.match
    if change.action == ENTER:
        release(ledger.mode, ledger, item, present_of(ledger))
        gain = gain_at(ledger.mode, ledger, item, weight)
        enter(ledger, Match(item, weight, gain, end))
    elif change.action == WITHDRAW:
        withdraw(ledger, change.match)
    elif change.action == MOVE_END:
        move_end(ledger.mode, ledger, change.match, change.end)
    elif change.action == NOTHING:  # the margin is asked for
        tighten(terms, state)
    first, last = (0, len(ledger.used)) if change.action == RENEW_HEDGE else (item, item + (change.action != NOTHING))
    for changed in range(first, last):
        update_hedge(terms, state, changed)
    return gain, reassess(terms, state)
