"""Beginning a stream's next episode. A reset may name a million items, and must not hold up other requests."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from lomar.data.tables.edges import MAX_ITEMS
from lomar.errors import InputError
from lomar.serving.matcher import Matcher
from lomar.text import listed

MOST_NAMED, LONGEST_NAME = 8, 60  # in a message


class Opening(NamedTuple):
    """All that an episode begins with. It refers to no stream, so that another thread can make its matcher."""

    template: Matcher
    number: int
    bank: float
    capacity: Any
    new_items: Sequence[str]  # that earlier resets have added

    def matcher(self, spare: Matcher | None = None) -> Matcher:
        """A new one, or else the `spare`, which is like the template.

        The bank may have been earned under another promise, and is never more than this one allows.
        """
        matcher, promise = spare or self.template.fresh(), self.template.promise
        bank = min(self.bank, promise.carry if self.number else promise.credit)
        matcher.begin(self.number, bank, self.capacity, self.new_items)
        return matcher


def most_items(template: Matcher) -> int:
    """That a reset can name."""
    known = template.problem.n_items
    return max(known, MAX_ITEMS) if template.takes_new_items else known


def check_items(opening: Opening) -> None:
    """Refuse unknown items, or too many, without the work of taking them in."""
    template, capacity = opening.template, opening.capacity
    if not isinstance(capacity, dict):
        return
    if template.takes_new_items:
        _check_count(template, [*opening.new_items, *capacity])
        return
    unknown = itertools.islice(itertools.filterfalse(template.has_item, capacity), MOST_NAMED + 1)
    if names := [name[:LONGEST_NAME] for name in unknown]:
        raise InputError(f"capacity names unknown items, {listed(names, MOST_NAMED)}: to take them, use --new-items.")


def _check_count(template: Matcher, names: list[str]) -> None:
    """An export with more items could not be read."""
    most = most_items(template)
    if template.problem.n_items + len(names) > most and (count := len({*template.item_names, *names})) > most:
        raise InputError(f"With this reset the stream would have {count:,} items, which is over the limit of {most:,}.")
