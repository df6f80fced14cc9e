"""Beginning a stream's next episode. A reset may name a million items, and must not hold up other requests."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from lomar.data.tables.edges import MAX_ITEMS
from lomar.data.tables.ids import id_of
from lomar.errors import InputError
from lomar.matching.problem import HOW_TO_ADD
from lomar.serving.arrivals import NO_NEW_ITEMS
from lomar.serving.events import Beginning, Reset
from lomar.serving.matcher import Matcher
from lomar.serving.requests import Request
from lomar.text import listed

MOST_NAMED, LONGEST_NAME = 8, 60  # in a message


class Opening(NamedTuple):
    """All that an episode begins with. It refers to no stream, so that another thread can make its matcher."""

    template: Matcher
    beginning: Beginning

    def matcher(self, spare: Matcher | None = None) -> Matcher:
        """A new one, or else the `spare`, which is like the template.

        The bank may have been earned under another promise, and is never more than this one allows.
        """
        matcher = spare or self.template.fresh()
        promise = self.template.promise
        most = promise.carry if self.beginning.number else promise.credit
        caps_it_itself = self.beginning.running is not None
        matcher.apply(
            self.beginning if caps_it_itself else replace(self.beginning, bank=min(self.beginning.bank, most))
        )
        return matcher


def begun_again(matcher: Matcher) -> Beginning:
    """Of an episode in which nothing has happened yet: with the capacities that its reset gave, and its jobs."""
    state = matcher.state()
    given = state["capacity"]
    capacity = given and {item: size for item, size in zip(matcher.item_names, given, strict=True) if size}
    following = matcher.next_beginning(Reset(capacity, keep_running=runs_on(state)))
    return replace(following, number=matcher.episode, bank=matcher.bank)


def runs_on(state: Mapping[str, Any]) -> bool:
    """Whether the state at an episode's start goes on from the ledgers of the last, and so has a time already."""
    return not state["arrivals"] and state.get("present") is not None


def most_items(template: Matcher) -> int:
    """That a reset can name."""
    known = template.problem.n_items
    return max(known, MAX_ITEMS) if template.takes_new_items else known


def check_items(opening: Opening) -> None:
    """Refuse unknown items, or too many, without the work of taking them in."""
    template, beginning = opening
    capacity = beginning.capacity
    if not isinstance(capacity, dict):
        return
    added = set(beginning.after.get("new_items", ()))
    if template.takes_new_items or beginning.new_items:
        _check_count(template, [*added, *capacity])
        return
    unknown = (name for name in capacity if not (name in added or template.has_item(name) or id_of(name) in added))
    if names := [name[:LONGEST_NAME] for name in itertools.islice(unknown, MOST_NAMED + 1)]:
        advice = NO_NEW_ITEMS if template.problem.bundles else HOW_TO_ADD
        raise InputError(f"capacity names unknown items, {listed(names, MOST_NAMED)}. {advice}.")


def check_joining(template: Matcher, matcher: Matcher, change: Request) -> None:
    """Likewise for a `change` of capacities in the episode of a `matcher`."""
    if isinstance(change["capacity"], dict) and (matcher.takes_new_items or change.get("new_items")):
        _check_count(template, [*matcher.new_items, *change["capacity"]])


def _check_count(template: Matcher, names: list[str]) -> None:
    """An export with more items could not be read."""
    most = max(template.problem.n_items, MAX_ITEMS)
    if template.problem.n_items + len(names) > most and (count := len({*template.item_names, *names})) > most:
        raise InputError(f"With these the stream would have {count:,} items, which is over the limit of {most:,}.")
