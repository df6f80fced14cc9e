"""Playing a trial's test instances, the figures that come of it, and one episode in detail for the report."""

import itertools
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lomar.data.logged import Logged
from lomar.engines.episode import sources
from lomar.evaluation.item_use import ItemUse
from lomar.evaluation.metrics import half_interval, over_orders, over_samples, ratios, summarise
from lomar.evaluation.refitting import Lineup, round_of, rounds
from lomar.evaluation.scoring import Account, Scores
from lomar.evaluation.trial import Trial
from lomar.experts import Best, Guarantee
from lomar.machine.progress import counted
from lomar.matching import SKIP, Instances, Problem, Promise, with_tensors
from lomar.matching.fields import MUST
from lomar.model import Model
from lomar.modes import mode_of, optimum
from lomar.policies import Policy

TRADEOFF_RHOS = (0.0, 0.2, 0.4, 0.6, 0.8, 0.9, 1.0)

Rows = list[dict[str, Any]]
# The tables of a replay stay small however many arrivals and items there are.
MOST_ARRIVALS = 1000
MOST_GROUPS = 40  # of items
MOMENTS = 48  # at which the filling of items is noted


@dataclass(frozen=True)
class Outcome:
    """A test at one rho."""

    metrics: dict[str, Any]  # as `metrics.json` has them
    tables: dict[str, Rows]  # by the name of their CSV file


def run_tests(trial: Trial) -> list[Outcome]:
    """One outcome for each rho. OPT, the baselines and the unguarded policy are played once for all."""
    policy, expert = trial.players
    engine = trial.engine
    promises = trial.settings.promises
    unguarded = replace(promises[0], rho=0.0)
    parts: dict[str, list[np.ndarray]] = {name: [] for name in ("opt", "expert", *trial.baselines)}
    scores: dict[Promise, list[Scores]] = {promise: [] for promise in (unguarded, *promises)}
    accounts = {promise: Account(policy, expert, promise, engine) for promise in scores} if policy else {}
    alone = {name: Account.alone(rule, unguarded.disposal) for name, rule in trial.baselines.items()}
    alone["expert"] = Account.alone(expert, unguarded.disposal, engine)
    problem = trial.dataset.problem
    uses = {promise: ItemUse(problem, promise) for promise in promises} if problem.bundles else {}
    for lineup, instances in rounds(trial, with_baselines=True):
        edges = instances.sparse()
        parts["opt"].append(optimum(edges, trial.settings.solver))
        for name, baseline in lineup.baselines.items():
            parts[name].append(Lineup(None, baseline).play(alone[name], edges).expert_reward)
        if policy is None:
            parts["expert"].append(lineup.play(alone["expert"], instances).expert_reward)
        else:
            for promise, so_far in scores.items():
                so_far.append(lineup.play(accounts[promise], instances))
            parts["expert"].append(scores[unguarded][-1].expert_reward)
        for promise, use in uses.items():
            use.play(lineup, instances.with_banks(scores[promise][-1].bank) if policy else instances)

    rewards = {name: np.concatenate(values) for name, values in parts.items()}
    guarded = {promise: Scores.joined(scores[promise]) for promise in accounts}
    if guarded:
        rewards["policy"] = guarded[unguarded].reward
    return [_outcome(trial, promise, rewards, guarded.get(promise), uses.get(promise)) for promise in promises]


def mean_reward(trial: Trial, policy: Policy, promise: Promise) -> float:
    """Of another policy on the test instances."""
    account = Account(trial.engine.ready(policy), trial.players[1], promise, trial.engine)
    return float(Scores.joined(map(account.play, trial.test_batches())).reward.mean())


def tradeoff_rows(trial: Trial, tested: Mapping[str, np.ndarray]) -> Rows:
    """The model's reward at a range of rho, on the test instances. `tested` has the columns of `instances.csv`.

    Only the first batch is played, unless the test refits: then all its days are.
    """
    policy, expert = trial.players
    promise = trial.settings.promise
    assert policy is not None
    rewards = {0.0: tested["policy"], promise.rho: tested["lomar"]}
    others = [rho for rho in TRADEOFF_RHOS[:: trial.stride] if rho not in rewards]
    accounts = {rho: Account(policy, expert, replace(promise, rho=rho), trial.engine) for rho in others}
    parts: dict[float, list[np.ndarray]] = {rho: [] for rho in others}
    for lineup, instances in itertools.islice(rounds(trial), None if trial.settings.refit else 1):
        for rho in counted("Trying other values of rho", others):
            parts[rho].append(lineup.play(accounts[rho], instances).reward)
    rewards |= {rho: np.concatenate(own) for rho, own in parts.items()}
    count = min(map(len, rewards.values()))
    rows = []
    for rho in sorted(rewards):
        figures = summarise(rewards[rho][:count], tested["opt"][:count], tested["expert"][:count])
        rows.append({"rho": rho, "instances": count} | {key: figures[key] for key in ("avg", "cr", "worst_vs_expert")})
    return rows


def describe_problem(problem: Problem, promise: Promise) -> dict[str, Any]:
    """What every `metrics.json` begins with."""
    terms = {"rho": promise.rho, "slack": promise.slack, "carry": promise.carry, "credit": promise.credit}
    return terms | {"size": [problem.n_items, problem.n_arrivals]}


def identity_of(model: Model) -> dict[str, Any]:
    return {"rho": model.promise.rho, "id": model.fingerprint()[:16]}


def describe_setting(trial: Trial, promise: Promise) -> dict[str, Any]:
    """What `metrics.json` says besides the figures."""
    problem = trial.dataset.problem
    model = trial.model
    setting = describe_problem(problem, promise) | {"engine": trial.engine.name}
    mode = mode_of(problem)
    events = [field.name for field in trial.dataset.fields if field.later or field is MUST]
    if mode.only_a_bound or MUST.name in events:
        setting["opt_is_a_bound"] = True
    if events:
        setting["events"] = events
    if problem.keep_running:
        setting["keep_running"] = True
    if mode.bundled:
        setting["bundles"] = problem.n_choices
    if mode.timed:
        assert problem.d_min is not None
        setting["d_min"] = min(float(problem.d_min.min()), sys.float_info.max)
    if pool := trial.dataset.test_pool():
        setting["pool"] = pool
    if model:
        setting["model"] = identity_of(model)
        if isinstance(trial.dataset, Logged):
            setting["days"] = trial.dataset.day_figures
        if model.plays:
            setting["plays"] = model.plays
    if isinstance(trial.expert, Best):
        setting["best_rule"] = trial.expert.chosen
    if promise.has_bank or trial.settings.refit or events or mode.bundled:
        return setting
    proven = trial.expert.guarantee(with_tensors(problem), promise.disposal)
    if proven and _meets(trial, proven):
        claimed = {"expert": proven.ratio, "lomar": promise.rho * proven.ratio}
        setting["guarantee"] = claimed | {"assumption": proven.assumption, "checked": True}
    return setting


def _meets(trial: Trial, guarantee: Guarantee) -> bool:
    if guarantee.needs_random_order and not trial.dataset.random_order():
        return False
    return guarantee.holds_on is None or all(map(guarantee.holds_on, trial.test_batches()))


def _outcome(
    trial: Trial, promise: Promise, rewards: dict[str, np.ndarray], guarded: Scores | None, use: ItemUse | None
) -> Outcome:
    metrics = describe_setting(trial, promise)
    tables: dict[str, Rows] = {}
    if guarded:
        rewards = rewards | {"lomar": guarded.reward}
        worst = int(ratios(guarded.reward, guarded.expert_reward).argmin())
        metrics["worst"] = {"instance": worst, "name": trial.dataset.test_name(worst)}
        tables = _replay(trial, promise, guarded)
        if promise.has_bank:
            rewards["bank"] = guarded.bank
        if "events" in metrics:
            rewards["shortfall"] = guarded.largest_shortfall
    names = [
        name for name in ("opt", "expert", "policy", "lomar", *trial.baselines, "bank", "shortfall") if name in rewards
    ]
    rows = enumerate(zip(*(rewards[name].tolist() for name in names), strict=True))
    tables["instances"] = [{"instance": index, **dict(zip(names, row, strict=True))} for index, row in rows]
    if use:
        tables["item_use"] = use.rows()
    figures = _figures(trial, rewards, guarded)
    if guarded and "events" in metrics:
        figures["lomar"] |= _event_figures(promise, guarded)
    return Outcome(metrics | {"test": figures}, tables)


def _event_figures(promise: Promise, guarded: Scores) -> dict[str, Any]:
    """An infinite shortfall, which needs an infinite w_max, is written as the largest number that JSON has."""
    below_floor = (promise.floor(guarded.expert_reward, guarded.bank) - guarded.reward).clip(0, guarded.shortfall)
    shortfall = {
        "episodes": int(np.count_nonzero(guarded.largest_shortfall)),
        "largest": min(float(guarded.largest_shortfall.max()), sys.float_info.max),
        "episodes_below_floor": int(np.count_nonzero(below_floor)),
        "most_below_floor": float(below_floor.max()),
    }
    return {"shortfall": shortfall, "cancelled": int(guarded.cancelled.sum()), "unserved": int(guarded.unserved.sum())}


def _figures(trial: Trial, rewards: dict[str, np.ndarray], guarded: Scores | None) -> dict[str, Any]:
    best = rewards["opt"]
    pool = trial.dataset.test_pool()
    figures: dict[str, Any] = {
        "instances": len(best),
        "opt": {"avg": float(best.mean()), "ci95": half_interval(best, pool)},
    }

    def figures_of(name: str) -> dict[str, Any]:
        found = summarise(rewards[name], best, rewards["expert"], pool)
        if trial.dataset.orders_of is not None:
            found["orders"] = over_orders(rewards[name], best)
        elif samples := over_samples(rewards[name], best):
            found["samples"] = samples
        return found

    figures |= {name: figures_of(name) for name in ("lomar", "policy", "expert") if name in rewards}
    figures["baselines"] = {name: figures_of(name) for name in trial.baselines}
    if guarded:
        choices = guarded.choices.sum()
        figures["lomar"]["violations"] = int(guarded.violated.sum())
        figures["lomar"]["followed"] = float(guarded.followed.sum() / choices) if choices else 1.0
    return figures


def _replay(trial: Trial, promise: Promise, guarded: Scores) -> dict[str, Rows]:
    """Of the instance on which the guard stepped in a median number of times; where jobs run on, of the first."""
    index = int(np.argsort(guarded.choices - guarded.followed, kind="stable")[len(guarded.reward) // 2])
    index = 0 if trial.dataset.problem.keep_running else index
    lineup, instance = round_of(trial, index)
    assert lineup.policy is not None
    instance = instance.with_banks(guarded.bank[index])
    turns, _ = trial.engine.turns(lineup.policy, lineup.expert, promise, instance)
    rows = [{"instance": index, **row} for row in replay_rows(turns, instance.problem, promise, guarded.bank[index])]
    return {"replay": rows, "filling": filling_rows(turns, instance.each_problem()[0])}


def replay_rows(turns: np.ndarray, problem: Problem, promise: Promise, bank: float = 0.0) -> Rows:
    """A row for each arrival; of a long episode, for some that are evenly spaced. An `item` is a choice."""
    shown = np.unique(np.linspace(0, len(turns) - 1, min(len(turns), MOST_ARRIVALS)).round().astype(int))

    def name(move: int) -> str:
        return "" if move == SKIP else problem.name(move)

    return [
        {
            "arrival": int(t) + 1,
            "item": name(turn["move"]),
            "expert_item": name(turn["expert_move"]),
            "source": str(source),
            "choice": int(turn["choice"]),
            "reward": float(turn["reward"]),
            "expert_reward": float(turn["expert_reward"]),
            "floor": float(promise.floor(turn["expert_reward"], bank)),
        }
        for t, turn, source in zip(shown, turns[shown], sources(turns[shown]), strict=True)
    ]


def filling_rows(turns: np.ndarray, instance: Instances) -> Rows:
    """The share of each item's places that are in use as the episode goes, for us and for the expert.

    Items are in the order in which the expert fills them. If they are many, neighbours in that order form groups.
    """
    problem = instance.problem
    edges = instance.edges.as_it_turned_out()
    mode = mode_of(instance.problem)
    capacity = problem.numpy().capacity
    moments = min(MOMENTS, len(turns))
    moment = np.arange(len(turns)) * moments // len(turns)

    def used(moves: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """[U, moments] A match that is cancelled is left out."""
        taken = np.zeros((problem.n_choices, moments), np.float32)
        matched = (moves != SKIP) & ~turns["cancelled"]
        uses = gains[matched] if mode.money else 1
        np.add.at(taken, (moves[matched], moment[matched]), uses)
        if mode.timed:
            chosen = np.flatnonzero(edges.item == moves[edges.arrival])
            begun = edges.arrival[chosen]
            back = edges.time.searchsorted(edges.time[begun] + edges.duration[chosen]).clip(begun)
            in_time = back < len(turns)
            np.add.at(taken, (edges.item[chosen][in_time], moment[back[in_time]]), -1)
        places = np.stack([problem.load_of(counts) for counts in taken.cumsum(1).T], 1)
        return np.minimum(places, capacity[:, None])

    ours = used(turns["move"], turns["gain"])
    theirs = used(turns["expert_move"], turns["expert_gain"])
    order = np.argsort(-theirs.sum(1) / capacity.clip(1e-300), kind="stable")
    arrivals = np.bincount(moment).cumsum().tolist()
    rows = []
    for group, items in enumerate(np.array_split(order, min(MOST_GROUPS, len(order)))):
        name = problem.names[items[0]] if len(order) <= MOST_GROUPS else ""
        places = capacity[items].sum() or 1
        shares = ((side[items].sum(0) / places).round(4).tolist() for side in (ours, theirs))
        rows += [
            {"group": group, "item": name, "items": len(items), "arrival": arrival, "ours": our, "expert": their}
            for arrival, our, their in zip(arrivals, *shares, strict=True)
        ]
    return rows
