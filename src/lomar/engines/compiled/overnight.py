"""What stands in for the days before and after a training episode, where jobs run on. Episodes are drawn one by one."""

import math

import numpy as np

from lomar.advisers.fitted import Adviser
from lomar.advisers.state import State
from lomar.engines.compiled.rollout import Given, Trace, Workspace, play
from lomar.engines.compiled.running import Jobs, Running
from lomar.engines.compiled.setup import Setup
from lomar.engines.compiled.unfolding import Unfolding
from lomar.machine.held import Held
from lomar.matching import Edges, Problem
from lomar.modes.compiled import places_for
from lomar.modes.returning import RETURNING
from lomar.prices.rents import RATE

MOST_DAYS_BEFORE = 30


def left_by_the_expert(setup: Setup, problem: Problem, day: Edges, episode: int) -> Running:
    """The jobs under way when this day begins, if the days before were just like it. Both ledgers get the expert's.

    Those days are as many as its longest job lasts, and are played as one. `episode` finds the expert's draws.
    """
    copies = math.ceil(np.clip(day.duration.max(initial=0) / problem.period, 1, MOST_DAYS_BEFORE))
    length = len(day.progress)
    before = day.arrivals(np.tile(np.arange(length), copies), [length * copies])
    times = before.time - problem.period * np.arange(copies, 0, -1).repeat(length)
    before = before._replace(time=np.maximum.accumulate(times).clip(max=day.time[0]))

    alone = setup._replace(rule=setup.rule._replace(draws=setup.rule.draws[episode:]), adviser=Adviser())
    state = State.empty(problem, RETURNING, places_for(before, problem, RETURNING))
    trace = Trace.empty(alone.adviser.network, len(times), 0)
    play(Held(Workspace(alone, state, before, np.arange(1), trace, unfolding=Unfolding.of(before, problem))), Given())
    jobs = Jobs.on(state.theirs).after(day.time[0])
    return Running(day.time[0], jobs, jobs)


def rent_after_the_end(setup: Setup, state: State, end: float) -> list[float]:
    """What our jobs, and the expert's, would pay at the policy's fixed rent for the time after the day's `end`."""
    rents = setup.adviser.statistics.rents
    paid = []
    for ledger in (state.ours, state.theirs):
        jobs = Jobs.on(ledger).after(end)
        paid.append(rents.fixed * rents.items[jobs.item, RATE] @ (jobs.end - end).clip(max=rents.time_left[0]))
    return paid
