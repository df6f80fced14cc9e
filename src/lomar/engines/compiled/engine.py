"""The compiled engine as an `Engine`, which plays batches, trains on them and serves."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from lomar.engines.base import AnyPlayer, Engine, Estimate, Step, advantage_of
from lomar.engines.compiled.episode import CompiledEpisode
from lomar.engines.compiled.hosting import HostingEpisode
from lomar.engines.compiled.practice import Practice
from lomar.engines.compiled.rollout import Exploration, Given, Trace, Workspace, play
from lomar.engines.compiled.running import Running
from lomar.engines.compiled.setup import Setup, state_maker
from lomar.engines.compiled.turns import Played, play_episodes, play_on
from lomar.engines.compiled.unfolding import Unfolding
from lomar.engines.episode import Episode
from lomar.engines.recording import Take
from lomar.experts import Expert, Preference
from lomar.experts.guest import NO_PLACES, HeldPlaces, with_moves_of
from lomar.machine.held import Held
from lomar.machine.threads import Result, in_threads, shares
from lomar.matching import Edges, Instances, Problem, Promise
from lomar.modes import optimum
from lomar.policies import Policy
from lomar.rules.base import Rule
from lomar.rules.compiled import rule_of

EDGES_TO_MEASURE = 200_000
EDGES_IN_A_PART = 100_000  # rolled out together, if the instances are small enough to allow it


class CompiledEngine(Engine):
    name = "compiled"
    dense = False
    tried = 200

    def placed(self, instances: Instances, device: torch.device | None = None) -> Instances:
        return instances.sparse()

    def ready(self, player: AnyPlayer) -> AnyPlayer:
        return player  # only its numbers are read

    def episode(self, problem: Problem, promise: Promise, policy: Policy | None, expert: Expert | None) -> Episode:
        if expert is None or expert.has_compiled_form:
            return CompiledEpisode(problem.numpy(), promise, policy, expert)
        return HostingEpisode(problem.numpy(), promise, policy, expert)

    def play_on(
        self, policy: Policy | None, expert: Expert, promise: Promise, day: Instances, last: Played | None
    ) -> Played:
        """One episode, which takes over the jobs and the bank of the `last`, if there was one."""
        (day,) = day.each_problem()
        expert, day = _compiled(expert, promise, day, _held_by_the_expert(last.running) if last else NO_PLACES)
        return play_on(policy, expert, promise, day.problem.numpy(), day.edges, int(day.ids), last)

    def _estimate(self, step: Step, instances: Instances, episodes: int, seed: int) -> Estimate:
        practice = _practice(step, instances)
        objective = step.objective
        best = optimum(instances) if objective.tail else None

        def estimates_of(played: np.ndarray, rng: np.random.Generator) -> list[Estimate]:
            if objective.hindsight is True:
                return [practice.by_hindsight(episode, rng) for episode in played]
            return [practice.by_returns(played, partial(advantage_of, objective.tail, best, played), rng)]

        first, *others = itertools.chain(*_in_parts(estimates_of, practice.edges, episodes, seed))
        total = sum(others, first)
        return replace(total, gradient=[part.to(step.policy.unit.device) for part in total.gradient])

    def _record(self, step: Step, instances: Instances, episodes: int, seed: int) -> list[Take]:
        practice = _practice(step, instances)
        return _in_parts(practice.recorded, practice.edges, episodes, seed)

    def _turns(
        self, policy: Policy | None, expert: Expert, promise: Promise, instances: Instances
    ) -> tuple[np.ndarray, np.ndarray]:
        expert, instances = _compiled(expert, promise, instances)
        problem = instances.problem.numpy()
        turns = play_episodes(
            policy, expert, promise, problem, instances.edges, instances.ids.tolist(), instances.banks
        )
        return turns, instances.edges.lengths


def _practice(step: Step, instances: Instances) -> Practice:
    expert, instances = _compiled(step.expert, step.promise, instances.sparse())
    problem = instances.problem.numpy()
    edges = instances.edges
    rule = rule_of(expert.fitted(), problem, instances.ids.tolist())
    setup = Setup.of(problem, step.promise, rule, step.policy.fitted().adviser(problem, learning=True))
    return Practice(setup, problem, edges, state_maker(problem, step.promise, rule, edges), step, instances.banks)


def _in_parts(
    work: Callable[[np.ndarray, np.random.Generator], Result], edges: Edges, episodes: int, seed: int
) -> list[Result]:
    """Threads roll out parts of the batch. The parts do not depend on their number, so neither does the result.

    `work` takes the instance of each episode of its part.
    """
    repeats = np.arange(episodes) % edges.n_episodes

    def on_part(part: range) -> Result:
        return work(repeats[(repeats >= part.start) & (repeats < part.stop)], np.random.default_rng([seed, part.start]))

    pairs = -(-len(edges.item) * episodes // (edges.n_episodes * 2 * EDGES_IN_A_PART))
    return in_threads(on_part, shares(edges.n_episodes, 2 * max(1, pairs)))


def _compiled(
    expert: Expert, promise: Promise, instances: Instances, held: HeldPlaces = NO_PLACES
) -> tuple[Expert, Instances]:
    """An expert that has no compiled form plays first, and one that has then makes the same moves."""
    if expert.has_compiled_form:
        return expert, instances
    return Preference(), with_moves_of(expert, promise.disposal, instances, held)


def _held_by_the_expert(running: Running) -> HeldPlaces:
    """Its jobs until their planned ends, with the true ones in place of those that will differ."""
    jobs = running.theirs
    waiting = running.waiting[1]
    assert waiting is not None
    item = waiting["item"].astype(np.int64)
    return HeldPlaces(
        item=np.concatenate([jobs.item, item, item]),
        until=np.concatenate([jobs.end, waiting["end"], np.minimum(waiting["true_end"], waiting["cancelled"])]),
        number=np.repeat([1.0, -1.0, 1.0], [len(jobs.item), len(item), len(item)]),
    )


def features_met(instances: Instances, policy: Policy) -> np.ndarray:
    """The rows [N, F] that the policy scores in the first of these episodes, with no guard."""
    problem = instances.problem.numpy()
    edges = instances.edges
    promise = Promise(0.0)
    edges = edges.episodes(range(max(1, int(edges.sizes.cumsum().searchsorted(EDGES_TO_MEASURE)))))
    setup = Setup.of(problem, promise, Rule(), policy.fitted().adviser(problem, learning=True))
    trace = Trace.empty(setup.adviser.network, len(edges.progress), len(edges.item))
    state = state_maker(problem, promise, setup.rule, edges)()
    exploration = Exploration(np.full((len(trace.turns), 2), 0.5))
    workspace = Workspace(
        setup, state, edges, np.arange(edges.n_episodes), trace, exploration, Unfolding.of(edges, problem)
    )
    return trace.rows[: play(Held(workspace), Given())]
