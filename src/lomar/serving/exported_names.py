"""The names that items, bundles and streams have in an export."""

import itertools
import logging
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from lomar.data.tables.ids import id_of

log = logging.getLogger(__name__)


class ByItem:
    """Puts what a request gave for its items or bundles under other names, such as those of the export."""

    def __init__(self, names: list[str], others: list[str]) -> None:
        """`names` are those of the episode, by their positions."""
        self.names = others
        self._exact = dict(zip(names, others, strict=True))

    def __call__(self, given: Any) -> dict[str, Any]:
        """From a list, one value for all, or a mapping, in which an item's very name beats another spelling."""
        if isinstance(given, list):
            return dict(zip(self.names, given, strict=False))  # items may have joined later
        if not isinstance(given, dict):
            return dict.fromkeys(self.names, given)
        found = {}
        for name, value in given.items():
            if name in self._exact:
                found[self._exact[name]] = value
            elif (item := self._by_id.get(id_of(name))) is not None:
                found.setdefault(item, value)
        return found

    @cached_property
    def _by_id(self) -> dict[str, str]:
        return {id_of(name): own for name, own in self._exact.items()}


def valid(text: str) -> str:
    return text.encode("utf-8", "backslashreplace").decode()


def spellings(names: Iterable[str]) -> dict[str, str]:
    """For each name, one that a table reads back as it is, and that no other has."""
    plain = {name: id_of(valid(name).strip()) or "unnamed" for name in names}
    taken = {name for name, own in plain.items() if name == own}
    for name, own in plain.items():
        if name != own:
            choices = itertools.chain([own], (f"{own} ({number})" for number in itertools.count(2)))
            plain[name] = next(choice for choice in choices if choice not in taken)
            taken.add(plain[name])
            if plain[name] != id_of(name):
                log.warning("%a is exported as %a.", name, plain[name])
    return plain
