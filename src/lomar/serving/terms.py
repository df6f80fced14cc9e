"""What clients rely on in a model, and so what the next one may change only when that is asked for."""

import hashlib
import json
from collections.abc import Collection, Sequence
from dataclasses import asdict
from typing import Any

from lomar.data.ending import setting_of
from lomar.data.tables.ids import id_of
from lomar.rules.preference import FittedPreference
from lomar.serving.matcher import Matcher
from lomar.serving.requests import ConflictError

CHANGES = ("expert", "promise", "items", "bundles", "times")
Terms = dict[str, Any]


def terms_of(matcher: Matcher) -> Terms:
    """As JSON values, which the journal keeps."""
    is_own_rule = matcher.owner["expert"] == FittedPreference().class_name  # whatever expert the model has
    given = {} if is_own_rule else matcher.trained.settings.trial.expert.arguments
    arguments = [f"{key}={value}" for key, value in sorted(given.items()) if value is not None and key != "seed"]
    costs = {"unserved_cost": matcher.unserved_cost} if matcher.unserved_cost else {}
    problem = matcher.problem
    bundles = {"bundles": problem.bundles.plain(problem.names)} if problem.bundles else {}
    end = {"until": setting_of(problem, matcher.time_form)} if problem.has_end else {}
    return {
        "key": key_of(matcher),
        "expert": " ".join([matcher.owner["expert"], *arguments]),
        "promise": asdict(matcher.promise) | costs,
        "items": matcher.item_names,
        **bundles,
        "rule": None if is_own_rule else matcher.trained.best_rule,
        "times": _terms_of_times(matcher),
        **end,
    }


def _terms_of_times(matcher: Matcher) -> dict[str, Any]:
    """What decides how a client's times and durations are read. An entry that is left out binds no later model."""
    form = matcher.time_form
    terms: dict[str, Any] = {"durations": form.has_durations}
    if form.has_durations or matcher.problem.clock:
        terms["dates"] = form.dated
        terms |= {"dayfirst": form.dayfirst} if form.dayfirst is not None else {}
        terms |= {"timezone": form.clock.zone} if form.clock.zone else {}
    if form.has_durations:
        terms["duration_unit"] = form.duration_unit or form.unit
        terms["time_unit"] = form.unit
    return {name: value for name, value in terms.items() if value is not None}


def key_of(matcher: Matcher) -> str:
    return hashlib.sha256(json.dumps(matcher.owner).encode()).hexdigest()


def short(key: str) -> str:
    """A model's id, for people."""
    return key[:16]


def check_change(old: Terms, new: Terms, accept: Collection[str]) -> None:
    """Refuse the changes that are not among those to `accept`."""
    causes = {}
    if old["expert"] != new["expert"]:
        causes["expert"] = f"its expert is {new['expert']}, not {old['expert']}"
    elif old.get("rule", new["rule"]) != new["rule"]:
        causes["expert"] = f"its best rule is {new['rule']}, not {old['rule']}"
    if changed := [key for key, was in old.get("times", {}).items() if new["times"].get(key, was) != was]:
        other = ", and ".join(f"{key}={new['times'][key]}, not {old['times'][key]}" for key in changed)
        causes["times"] = f"it has {other}, so clients would have to write their requests differently"
    elif old.get("until") != new.get("until"):
        other = f"until={new.get('until', 'inf')}, not {old.get('until', 'inf')}"
        causes["times"] = f"it has {other}, which decides what arrivals are refused, and whether jobs outlast a reset"
    if terms := [key for key in old["promise"] | new["promise"] if old["promise"].get(key) != new["promise"].get(key)]:
        other = ", and ".join(f"{key}={new['promise'].get(key)}, not {old['promise'].get(key)}" for key in terms)
        causes["promise"] = f"it has {other}, so the promise would not carry over"
    if (at := _first_moved(old["items"], new["items"])) is not None:
        causes["items"] = f"position {at} would mean {new['items'][at]!r}, and no longer {old['items'][at]!r}"
    if cause := _change_of_bundles(old.get("bundles", {}), new.get("bundles", {})):
        causes["bundles"] = cause
    if refused := [change for change in causes if change not in accept]:
        flags = " ".join(f"--accept {change}" for change in refused)
        raise ConflictError(
            f"This model cannot follow the last one: {'; '.join(causes[change] for change in refused)}. "
            f"If you mean that, start with {flags}, or reload with {json.dumps({'accept': refused})}."
        )


def _change_of_bundles(old: dict[str, dict[str, int]], new: dict[str, dict[str, int]]) -> str:
    """The first that would give a client's weights another meaning; empty if none would."""
    if bool(old) != bool(new):
        return "its weights are by bundle, not by item" if new else "its weights are by item, not by bundle"
    if (at := _first_moved(list(old), list(new))) is not None:
        return f"position {at} would mean the bundle {list(new)[at]!r}, and no longer {list(old)[at]!r}"
    for (name, was), now in zip(old.items(), new.values(), strict=False):
        if was != now and _by_id(was) != _by_id(now):
            return f"the bundle {name!r} would use {json.dumps(now)}, and no longer {json.dumps(was)}"
    return ""


def _by_id(sizes: dict[str, int]) -> dict[str, int]:
    return {id_of(item): size for item, size in sizes.items()}


def _first_moved(old: Sequence[str], new: Sequence[str]) -> int | None:
    pairs = enumerate(zip(old, new, strict=False))
    return next((at for at, (was, now) in pairs if was != now and id_of(was) != id_of(now)), None)
