"""Beginning a stream's next episode. A reset may name a million items, and must not hold up other requests."""

import itertools
from dataclasses import replace
from typing import NamedTuple

from lomar.data.tables.edges import MAX_ITEMS
from lomar.data.tables.ids import id_of
from lomar.errors import InputError
from lomar.matching.problem import HOW_TO_ADD
from lomar.serving.events import Beginning
from lomar.serving.matcher import Matcher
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
        raise InputError(f"capacity names unknown items, {listed(names, MOST_NAMED)}. {HOW_TO_ADD}.")


def _check_count(template: Matcher, names: list[str]) -> None:
    """An export with more items could not be read."""
    most = max(template.problem.n_items, MAX_ITEMS)
    if template.problem.n_items + len(names) > most and (count := len({*template.item_names, *names})) > most:
        raise InputError(f"With this reset the stream would have {count:,} items, which is over the limit of {most:,}.")
