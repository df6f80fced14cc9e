"""What clients rely on in a model, and so what the next one may change only when that is asked for."""

import hashlib
import json
from collections.abc import Collection, Sequence
from dataclasses import asdict
from typing import Any

from lomar.data.tables.ids import id_of
from lomar.serving.matcher import Matcher
from lomar.serving.requests import ConflictError

CHANGES = ("expert", "promise", "items")
Terms = dict[str, Any]


def terms_of(matcher: Matcher) -> Terms:
    """As JSON values, which the journal keeps."""
    given = matcher.model.settings.trial.expert.arguments
    arguments = [f"{key}={value}" for key, value in sorted(given.items()) if value is not None and key != "seed"]
    costs = {"unserved_cost": matcher.unserved_cost} if matcher.unserved_cost else {}
    return {
        "key": key_of(matcher),
        "expert": " ".join([matcher.owner["expert"], *arguments]),
        "promise": asdict(matcher.promise) | costs,
        "items": matcher.item_names,
    }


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
    if terms := [key for key in old["promise"] | new["promise"] if old["promise"].get(key) != new["promise"].get(key)]:
        other = ", and ".join(f"{key}={new['promise'].get(key)}, not {old['promise'].get(key)}" for key in terms)
        causes["promise"] = f"it has {other}, so the promise would not carry over"
    if (at := _first_moved(old["items"], new["items"])) is not None:
        causes["items"] = f"position {at} would mean {new['items'][at]!r}, and no longer {old['items'][at]!r}"
    if refused := [change for change in causes if change not in accept]:
        flags = " ".join(f"--accept {change}" for change in refused)
        raise ConflictError(
            f"This model cannot follow the last one: {'; '.join(causes[change] for change in refused)}. "
            f"If you mean that, start with {flags}, or reload with {json.dumps({'accept': refused})}."
        )


def _first_moved(old: Sequence[str], new: Sequence[str]) -> int | None:
    pairs = enumerate(zip(old, new, strict=False))
    return next((at for at, (was, now) in pairs if was != now and id_of(was) != id_of(now)), None)
