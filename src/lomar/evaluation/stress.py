"""Searching for the instances on which a policy does worst against its expert."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lomar.data.base import CELLS_IN_A_BATCH
from lomar.errors import InputError, refuse
from lomar.evaluation.outcomes import Outcome, describe_setting, replay_rows
from lomar.evaluation.scoring import Account, Scores
from lomar.evaluation.trial import Trial
from lomar.machine.progress import counted
from lomar.matching import Edges, Instances, Problem, SparseInstances
from lomar.matching.fields import D_MIN, DURATION, OPTIONAL, TIME
from lomar.modes import mode_of
from lomar.settings import Search

Play = Callable[[Instances], Scores]
# An arrival is a row of slots, each for one choice. A slot carries its real weight along, so that a limit on the change
# holds under any order.
SLOT = [("item", "i4"), ("weight", "f8"), ("real", "f8")]  # and the optional fields that move with it
FEW_CHOICES = 100  # up to here, every arrival has a slot for each choice
SPARE_SLOTS = 2  # otherwise it has its edges, and at least these for new ones
FILLING = 50  # episodes that may be played to fill the bank

log = logging.getLogger(__name__)


def climb(search: Search, play: Play, start: Instances, rng: np.random.Generator) -> tuple[Instances, int]:
    """Each chain's worst instance, and how many of all those tried broke the promise."""
    chains = len(start)
    problem = start.problem.numpy()
    state, staying = _slots(search, start.edges, problem, rng)
    moving = [field for name, field in OPTIONAL.items() if name in (state.dtype.names or ())]
    bound = np.where(np.isinf(problem.w_max), 2 * state["real"].max(), problem.w_max)
    retimes = mode_of(problem).timed and search.radius is None

    def instances(slots: np.ndarray) -> Instances:
        copies = len(slots) // chains
        flat = slots.reshape(-1, slots.shape[2])
        arrival, slot = np.nonzero(flat["weight"])
        found = flat[arrival, slot]
        fields = {own.name: (found if own.owner == "edge" else flat[:, 0])[own.name] for own in moving}
        fields |= {name: values.repeat(copies, 0).ravel() for name, values in staying.items()}
        edges = Edges.of([slots.shape[1]] * len(slots), arrival, found["item"], found["weight"], **fields)
        capacities = None if start.capacities is None else start.capacities.repeat(copies, 0)
        return SparseInstances(start.problem, edges, start.ids.repeat_interleave(copies), capacities=capacities)

    scores = play(instances(state))
    least = np.maximum(search.expert_keeps * scores.expert_reward, np.finfo(float).tiny)
    worst = _ratio(scores, least)
    violations = int(scores.violated.sum())
    proposals = max(1, min(search.proposals, CELLS_IN_A_BATCH // state.size))
    for _ in counted("Searching, in rounds", range(search.rounds)):
        tried = state.repeat(proposals, 0)
        window = tried[:, search.window_start :]
        for candidate in window:
            for _ in range(rng.geometric(0.4)):
                _mutate(candidate, bound, rng)
            if retimes:
                _retime(candidate, problem.fields[D_MIN], rng)
        now = window["weight"]
        real = window["real"]
        if search.radius is not None:
            now.clip(real * (1 - search.radius), real * (1 + search.radius), out=now)
        now.clip(0, bound[window["item"]], out=now)
        scores = play(instances(tried))
        violations += int(scores.violated.sum())
        ratio = _ratio(scores, least.repeat(proposals))
        picks = ratio.reshape(chains, proposals).argmin(1) + np.arange(chains) * proposals
        moved = ratio[picks] <= worst  # ties move too, which crosses plateaus
        state[moved] = tried[picks[moved]]
        worst[moved] = ratio[picks[moved]]
    return instances(state), violations


def _slots(
    search: Search, edges: Edges, problem: Problem, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The episodes up to the window's end: their slots [B, T, width]; and by name, the progress and any times [B, T],
    which stay in their places when arrivals change theirs.
    """
    n_choices = problem.n_choices
    if search.window_start >= (longest := int(edges.lengths.max())):
        refuse("stress.window_start", search.window_start, f"less than the {longest:,} arrivals of an episode")
    length = min(longest, search.window_start + search.window)
    edges = edges.arrivals(np.flatnonzero(edges.position < length), edges.lengths.clip(max=length))
    choices = np.arange(n_choices) if n_choices <= FEW_CHOICES or not len(edges.item) else np.unique(edges.item)
    width = len(choices) if n_choices <= FEW_CHOICES else min(len(choices), int(edges.degrees.max()) + SPARE_SLOTS)
    moving = [field for field in edges.fields if field is not TIME]
    if mode_of(problem).timed and DURATION not in moving:  # these episodes have no edge yet
        moving.append(DURATION)
    slots = np.zeros((edges.n_episodes, length, width), SLOT + [(field.name, "f8") for field in moving])
    for episode, t in np.ndindex(slots.shape[:2]):
        arrival = edges.first_arrival[episode] + t
        row = slots[episode, t]
        own = slice(0)
        if t < edges.lengths[episode]:
            own = slice(*edges.first_edge[arrival : arrival + 2])
        spare = np.setdiff1d(rng.choice(choices, width, replace=False), edges.item[own])
        row["item"] = np.sort(np.append(edges.item[own], rng.permutation(spare))[:width])
        real = row["item"].searchsorted(edges.item[own])
        row["real"][real] = edges.weight[own]
        for field in moving:
            if field.owner == "edge":  # a new one is as short as it may be, and otherwise has the defaults
                row[field.name] = problem.fields[D_MIN][row["item"]] if field is DURATION else field.default
                row[field.name][real] = edges.values_of(field)[own]
            else:
                row[field.name] = edges.values_of(field)[arrival] if t < edges.lengths[episode] else field.default
    slots["weight"] = slots["real"]
    progress = edges.dense_progress(length)
    staying = {"progress": np.full(slots.shape[:2], np.nan) if progress is None else progress}
    if edges.timed:
        arrivals = edges.first_arrival[:-1, None] + np.minimum(np.arange(length), edges.lengths[:, None] - 1)
        staying[TIME.name] = edges.time[arrivals]
    return slots, staying


def _ratio(scores: Scores, least: np.ndarray | float) -> np.ndarray:
    counts = scores.expert_reward >= least
    return np.divide(scores.reward, scores.expert_reward, out=np.full(len(counts), np.inf), where=counts)


def _mutate(instance: np.ndarray, bound: np.ndarray, rng: np.random.Generator) -> None:
    weights = instance["weight"]
    (t, other) = rng.integers(len(weights), size=2)
    slot = rng.integers(weights.shape[1])
    item = instance["item"][t, slot]
    factor = rng.choice((0.0, rng.random(), 1 + rng.random()))
    match rng.integers(7):
        case 0:
            weights[t, slot] = bound[item] * rng.choice((1.0, rng.random()))
        case 1:
            weights[t, weights[t].argmax()] *= factor
        case 2:
            weights[t] *= factor
        case 3:
            weights[t:][instance["item"][t:] == item] *= factor
        case 4:
            weights[t:] *= factor
        case 5:
            instance[[t, other]] = instance[[other, t]]
        case _:
            instance[t:] = np.roll(instance[t:], rng.integers(len(weights)), 0)


def _retime(instance: np.ndarray, d_min: np.ndarray, rng: np.random.Generator) -> None:
    """Make one arrival's durations as short as they may be, or longer."""
    row = instance[rng.integers(len(instance))]
    row["duration"] = np.maximum(row["duration"] * rng.choice((0.0, 1.0, 3.0)), d_min[row["item"]])


def stress(trial: Trial, search: Search) -> tuple[Outcome, dict[str, Instances]]:
    """Attack the bare policy, then the guarded one. Also return each chain's worst instance for either."""
    (policy, expert) = trial.players
    promise = trial.settings.promise
    dataset = trial.dataset
    assert policy is not None
    start = dataset.test(range(min(search.chains, dataset.test_size)))
    metrics = describe_setting(trial, promise)
    longest = int(start.edges.lengths.max())
    if search.window_start or longest > search.window:
        first, last = search.window_start + 1, min(longest, search.window_start + search.window)
        metrics["window"] = [first, last]
        log.info("Searching arrivals %d to %d of up to %d; set stress.window to search more.", first, last, longest)
    found: dict[str, Any] = {}
    tables = {}
    instances_found = {}
    for name, attacked in (("policy", replace(promise, rho=0.0)), ("lomar", promise)):
        account = Account(policy, expert, attacked, trial.engine)
        worst, scores, violations = (_attack_a_run if attacked.has_bank else _attack)(trial, search, account, start)
        ratio = _ratio(scores, np.finfo(float).tiny)
        episode = int(ratio.argmin())
        if np.isinf(ratio[episode]):
            raise InputError("The expert earns nothing on any instance tried, so there is no ratio to lower.")
        replayed = trial.engine.placed(worst[episode : episode + 1]).with_banks(scores.bank[episode])
        turns, _ = trial.engine.turns(policy, expert, attacked, replayed)
        instances_found[name] = worst
        tables[f"{name}_replay"] = replay_rows(turns, start.problem, attacked, scores.bank[episode])
        found[name] = {
            "worst_vs_expert": float(ratio[episode]),
            "episode": episode,
            "reward": float(scores.reward[episode]),
            "expert_reward": float(scores.expert_reward[episode]),
        }
        if attacked.has_bank:
            totals = {"reward": account.reward, "expert_reward": account.expert_reward}
            found[name]["run"] = totals | {"banks": [*scores.bank.tolist(), account.bank]}
    found["lomar"]["violations"] = violations
    return Outcome(metrics | {"stress": found}, tables), instances_found


def _attack(trial: Trial, search: Search, account: Account, start: Instances) -> tuple[Instances, Scores, int]:
    """Each chain's worst instance for an episode that begins with the account's bank; their scores; and violations."""

    def play(instances: Instances) -> Scores:
        return account.score(trial.engine.placed(instances).with_banks(account.bank))

    worst, violations = climb(search, play, start, np.random.default_rng(trial.settings.seed + account.episodes))
    return worst, play(worst), violations


def _attack_a_run(trial: Trial, search: Search, account: Account, start: Instances) -> tuple[Instances, Scores, int]:
    """Real episodes fill the bank. Then each of `search.drains` is the worst found for the bank that is left."""
    run = []
    scores = []
    violations = 0

    def add(episode: Instances) -> None:
        run.append(episode)
        scores.append(account.play(trial.engine.placed(episode)))

    while account.bank < account.promise.carry and len(run) < min(FILLING, trial.dataset.test_size):
        add(trial.dataset.test([len(run)]))
    for _ in range(search.drains):
        worst, alone, broken = _attack(trial, search, account, start)
        chain = int((alone.reward - account.promise.rho * alone.expert_reward).argmin())
        add(worst[chain : chain + 1])
        violations += broken
    whole = Scores.joined(scores)
    return SparseInstances.joined(run), whole, violations + int(whole.violated.sum())
