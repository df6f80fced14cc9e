"""What the server tells of its model and its streams."""

import math
from typing import Any

from lomar.matching import Problem
from lomar.serving.event_requests import totals
from lomar.serving.journal import StoredEpisode
from lomar.serving.replaying import OpenStream
from lomar.serving.streams import Streams
from lomar.serving.terms import short, terms_of

View = dict[str, Any]


def model(streams: Streams) -> View:
    problem = streams.template.problem
    terms = terms_of(streams.template)
    return {
        "id": short(streams.model),
        "expert": terms["expert"],
        "rule": terms["rule"],
        "promise": terms["promise"],
        "times": terms["times"],
        **({"until": terms["until"]} if problem.has_end else {}),
        "items": _items(problem),
        **({"bundles": _bundles(problem, terms["bundles"])} if problem.bundles else {}),
        "n_arrivals": problem.n_arrivals,
        "clock": problem.clock is not None,
        "waiting": [name for name in streams.names if streams.stream(name).model != streams.model],
    }


def _items(problem: Problem) -> list[View]:
    bounds = [math.inf] * problem.n_items if problem.bundles else problem.w_max.tolist()
    limits = zip(problem.names, problem.capacity.tolist(), bounds, strict=True)
    return [{"name": name, "capacity": size, "w_max": bound} for name, size, bound in limits]


def _bundles(problem: Problem, uses: dict[str, dict[str, int]]) -> list[View]:
    bounds = problem.w_max.tolist()
    return [{"name": name, "uses": uses[name], "w_max": bound} for name, bound in zip(uses, bounds, strict=True)]


def all_streams(streams: Streams) -> View:
    own = {name: streams.stream(name) for name in streams.names}
    return {
        "streams": [{"name": name, "model": short(one.model)} | stream(one) for name, one in own.items()],
        "closed": [name for name in streams.journal.all_stream_names() if name not in own],
    }


def stream(own: OpenStream) -> View:
    return totals(own.matcher)


def room(own: OpenStream) -> View:
    matcher = own.matcher
    rows = zip(matcher.item_names, matcher.capacity, matcher.room, strict=True)
    items = [{"name": name, "capacity": size, "room": left} for name, size, left in rows]
    return {"episode": matcher.episode, "model": short(own.model), "items": items}


def past_episode(own: StoredEpisode) -> View:
    figures = own.totals | {"shortfall": own.totals.get("shortfall", 0.0)} if own.totals else {}  # format 2 has none
    return {"episode": own.number, "day": own.day, "model": short(own.model), "pruned": own.pruned} | figures
