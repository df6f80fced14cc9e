"""What a test comes to, in a few sentences for the owner of a log."""

from typing import Any

import numpy as np

from lomar.evaluation.metrics import half_interval, ratios
from lomar.matching.fields import CANCELLED, FINITE, MUST
from lomar.report.notices import noted, plays_of
from lomar.results.folders import Result
from lomar.text import counted

YOUR_RULE = "your rule"
INTERVALS = "Intervals are 95% confidence intervals from the differences between the two on the same episodes."


def verdict(result: Result) -> list[str]:
    """Nothing, unless the result is the test of a model."""
    metrics = result.metrics
    rewards = result.columns("instances.csv")
    if "lomar" not in rewards:
        return []
    ours = rewards["lomar"]
    expert = rewards["expert"]
    share = float(ratios(ours.mean(keepdims=True), rewards["opt"].mean(keepdims=True))[0])
    bound = "an upper bound on " if metrics.get("opt_is_a_bound") else ""
    the_expert = name_of_the_expert(result)
    which = "" if the_expert == YOUR_RULE else f", {metrics.get('best_rule') or result.settings.trial.expert.name}"
    pool = metrics.get("pool")
    drawn = f", all drawn from the same {pool['arrivals']:,} arrivals" if pool else ""
    player = noted("lomar", plays_of([result]))
    sentences = [
        f"On {counted(len(ours), 'test episode')}{drawn}, {player} earned {_amount(ours.mean())} on average, "
        f"which is {share:.1%} of {bound}the most that hindsight allows.",
        f"That is {_gain(ours, expert, pool)} than {the_expert}{which}.",
    ]
    if cost := result.settings.trial.dataset.arguments.get("unserved_cost"):
        sentences.append(f"To earn is here to save, on a cost of {cost:g} for each request that is not served.")
    if rule := metrics.get("plays"):
        sentences.append(
            f"No trained policy beat {rule} on held-out episodes, so the model plays that rule, and these figures owe "
            "nothing to training. Train with allow_rule=false to keep the policy."
        )
    if baselines := metrics["test"].get("baselines"):
        best = max(baselines, key=lambda name: baselines[name]["avg"])
        sentences.append(
            f"It is {_gain(ours, rewards[best], pool)} than the best baseline, {best}, which has no guard."
        )

    worst = int(ratios(ours, expert).argmin())
    slack = f", less {_amount(metrics['slack'])}" if metrics["slack"] else ""
    promise = f"the promise is {100 * metrics['rho']:g}%{slack}" if metrics["rho"] else "at rho 0 nothing is promised"
    if result.settings.trial.promise.has_bank:
        promise += " of the total"
    sentences.append(
        f"In its worst episode, {metrics.get('worst', {}).get('name', worst)}, it earned "
        f"{ratios(ours, expert)[worst]:.1%} of what {the_expert} did; {promise}."
    )
    if "shortfall" in (guarded := metrics["test"]["lomar"]):
        sentences += _events(metrics["events"], guarded, len(ours), metrics["rho"])
    if metrics.get("keep_running"):
        sentences.append("Jobs ran on from each test episode into the next. The first began with every place free.")
    if metrics["rho"]:
        sentences.append(
            _cost_of_the_guard(ours, rewards["policy"], metrics.get("start", {}).get("unguarded", 0.0), pool)
        )
    if metrics["rho"] and metrics.get("d_min") == 0:
        sentences.append(
            "Without d_min, the guard must allow for endless short jobs, so the policy can never hold a place that the "
            "expert does not. That is part of its cost: give each item's shortest duration as d_min in the items table."
        )
    if end := metrics.get("suggested_end"):
        sentences.append(
            f"Every training and validation episode ends before {end['until']}. With dataset.until={end['until']}, "
            f"this model earns {end['avg'] / end['avg_without'] - 1:.1%} more on the validation episodes, and any "
            "later arrival is refused."
        )
    if metrics.get("start") and not rule:
        sentences.append(_training(metrics["start"], metrics["val"]["best_step"]))
    if suggested := metrics.get("suggested"):
        floor = result.settings.trial.promise.floor(expert.mean()) if metrics["rho"] else None
        sentences.append(_suggestion(suggested, ours.mean(), floor))
    return sentences


def name_of_the_expert(result: Result) -> str:
    """Only the user's preferences, or a class of their own, are their rule."""
    target = result.settings.trial.expert.target
    return YOUR_RULE if target.endswith(".Preference") or not target.startswith("lomar.") else "the expert"


def _events(events: list[str], guarded: dict[str, Any], episodes: int, rho: float) -> list[str]:
    """What the log's events did, and what they left of the promise."""
    sentences = []
    if CANCELLED.name in events:
        sentences.append(f"Rewards are those that were kept: {guarded['cancelled']:,} of its matches were cancelled.")
    if MUST.name in events:
        sentences.append(f"It found no room for {guarded['unserved']:,} of the requests that had to be served.")
    shortfall = guarded["shortfall"]
    if rho and not shortfall["episodes"]:
        sentences.append("No event left a shortfall, so the promise held in full.")
    elif rho:
        largest = "infinite" if shortfall["largest"] >= FINITE else _amount(shortfall["largest"])
        below = f"{shortfall['episodes_below_floor']:,} ended below their floor, by at most "
        ending = below + _amount(shortfall["most_below_floor"])
        sentences.append(
            f"Events left a shortfall, by which the promise is weaker, in {shortfall['episodes']:,} of "
            f"{counted(episodes, 'episode')}, and the largest was {largest}. "
            f"{ending if shortfall['episodes_below_floor'] else 'None ended below its floor'}."
        )
    return sentences


def _suggestion(suggested: dict[str, Any], earned: float, floor: float | None) -> str:
    change = ""
    if earned:
        direction = "more" if suggested["avg"] >= earned else "less"
        change = f", {abs(suggested['avg'] / earned - 1):.1%} {direction}"
    our_floor = "none" if floor is None else _amount(floor)
    return (
        f"With expert=best rho={suggested['rho']:g}, the guard is against {suggested['expert']}. Even untrained, lomar "
        f"then earns {_amount(suggested['avg'])}{change}, and its floor is "
        f"{_amount(suggested['rho'] * suggested['expert_avg'])} an episode, where this run has {our_floor}."
    )


def promise_over_episodes(result: Result) -> str | None:
    """Only if it is not the paper's."""
    trial = result.settings.trial
    if not (trial.carry or trial.credit):
        return None
    return (
        f"With carry {trial.carry:g} and credit {trial.credit:g}, the promise is on the total over all episodes, "
        f"less the credit; one episode may fall {max(trial.carry, trial.credit):g} further below its floor. That is "
        "not the paper's promise, so these figures do not compare with the paper's."
    )


def _cost_of_the_guard(ours: np.ndarray, same_policy: np.ndarray, untrained: float, pool: Any) -> str:
    """Against the better of two ways to play without it."""
    if untrained > max(same_policy.mean(), ours.mean()):
        cost = untrained - ours.mean()
        return (
            f"The guard cost about {_amount(cost)} an episode, or {cost / untrained:.1%}: with no promise to keep, "
            f"even the untrained policy earns {_amount(untrained)}."
        )
    cost = same_policy.mean() - ours.mean()
    how_much = f"{_amount(cost)} an episode" if cost > 0 else "nothing"
    return (
        f"The guard cost {how_much}: lomar earned {_gain(ours, same_policy, pool)} with it than without. "
        "A policy trained with rho=0 may earn more still."
    )


def _training(start: dict[str, float], best_step: int) -> str:
    if not best_step:
        return "Training brought no clear gain on validation data, so the model is its starting point."
    change = f"added {_amount(start['added'])} to" if start["added"] >= 0 else f"took {_amount(-start['added'])} from"
    return f"Training {change} the {_amount(start['test'])} that its starting point earns on these episodes."


def _gain(ours: np.ndarray, theirs: np.ndarray, pool: Any) -> str:
    """Such as '4.2% more (interval 3.9% to 4.5%)'."""
    mean = float((ours - theirs).mean())
    half = half_interval(ours - theirs, pool)
    base = float(theirs.mean())
    size, low, high = (f"{x / base:.1%}" if base else _amount(x) for x in abs(mean) + np.array([0, -half, half]))
    direction = "more" if mean >= 0 else "less"
    interval = f" (interval {low} to {high})" if len(ours) > 1 else ""
    return f"{size} {direction}{interval}"


def _amount(reward: float) -> str:
    return f"{reward:,.0f}" if abs(reward) >= 1000 else f"{reward:.4g}"
