"""Finding an item, or a bundle, by its name, however a caller spells that id."""

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from lomar.data.tables.ids import id_of
from lomar.errors import InputError
from lomar.serving.forms import from_series
from lomar.text import listed


class Lookup:
    def __init__(self, names: Sequence[str], kind: str) -> None:
        """`kind` is what messages call one of them: "item" or "bundle"."""
        self.names = names
        self.kind = kind
        self.a_kind = f"{'an' if kind == 'item' else 'a'} {kind}"
        self._index = {name: position for position, name in enumerate(names)}

    def knows(self, name: Any) -> bool:
        return name in self._index or id_of(name) in self._by_id

    def position(self, name: Any) -> int:
        if (found := self._index.get(name)) is None and (found := self._by_id.get(id_of(name))) is None:
            some = listed(list(itertools.islice(self._index, 9)))
            raise InputError(f"Unknown {self.kind} {name!r}: the {self.kind}s are {some}.")
        return found

    def index_of(self, name: Any) -> int | None:
        return self.position(name) if self.knows(name) else None

    def by_name(self, values: Any, absent: float | None = 0) -> Any:
        """A mapping or a Series with these very names for keys, however it spelled their ids."""
        values = from_series(values, self.knows, absent) if hasattr(values, "iloc") else values
        if not isinstance(values, Mapping):
            return values
        return {self.names[self.position(key)] if self.knows(key) else id_of(key): values[key] for key in values}

    @cached_property
    def _by_id(self) -> dict[str, int]:
        return {id_of(name): position for name, position in self._index.items()}
