"""Which column of a log is which."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass

from lomar.data.tables.sheet import MAPPING, Sheet, fail, plain
from lomar.errors import refuse
from lomar.text import listed

ROLES = ("episode", "arrival", "time", "item", "weight")
INDEX_HEADER = re.compile(r"|unnamed:\d+|index|indexlevel0|#|row|no\.?|\.\.\.1")
NOT_ITEMS = {"total", "sum", "timestamp", "datetime", "date", "day", "hour", "id", "episodes", "items", "weights"}

log = logging.getLogger(__name__)


def column_names(columns: Mapping[str, str] | None) -> dict[str, str]:
    """The header that each role goes by."""
    columns = {} if columns is None else columns
    if not isinstance(columns, Mapping) or not set(columns) <= set(ROLES):
        refuse("columns", columns, f"a mapping from any of {', '.join(ROLES)} to your column's name")
    return {role: str(name) for role, name in columns.items() if name is not None}


@dataclass(frozen=True)
class Layout:
    roles: dict[str, int]  # the column of each role that is present
    items: dict[str, int]  # the column of each item; empty in long form
    ignored: list[str]
    nameless: list[int]  # columns of a wide table that must be empty

    @property
    def places(self) -> list[int]:
        """The columns that are read."""
        return [*self.roles.values(), *self.items.values(), *self.nameless]


def read_layout(sheet: Sheet, mapped: Mapping[str, str]) -> Layout:
    header, roles = [plain(name) for name in sheet.header], {}
    for role in ROLES:
        name = mapped.get(role, role)
        claimed = role not in mapped and role in map(plain, mapped.values())
        places = [place for place, found in enumerate(header) if found == plain(name) and not claimed]
        if len(places) > 1:
            fail(sheet.path, sheet.header_line, f"two columns are named {name!r}")
        if places:
            roles[role] = places[0]
        elif role in mapped:
            fail(sheet.path, sheet.header_line, f"there is no column {name!r}, which was given for {role}")
    if ("item" in roles) != ("weight" in roles):
        missing = "weight" if "item" in roles else "item"
        fail(sheet.path, sheet.header_line, f"there is no column named {missing!r}. {MAPPING}")
    others = [place for place in range(len(header)) if place not in roles.values()]
    if "item" in roles:
        return Layout(roles, {}, [sheet.header[place] for place in others if header[place]], [])

    index = [place for place in others if place < roles["arrival"] and INDEX_HEADER.fullmatch(header[place])]
    index += [place for place in others if sheet.header[place].startswith("__index_level_")]
    items: dict[str, int] = {}
    for place in others:
        if (name := sheet.header[place]) and place not in index and items.setdefault(name, place) != place:
            fail(sheet.path, sheet.header_line, f"two columns are named {name!r}")
    if not items:
        fail(sheet.path, sheet.header_line, "expected columns item and weight, or a column for each item")
    if suspects := [name for name in items if plain(name) in NOT_ITEMS]:
        log.warning("%s: %s is read as an item, as this is wide form. %s.", sheet.path, listed(suspects), MAPPING)
    nameless = [place for place in others if not sheet.header[place] and place not in index]
    return Layout(roles, items, [sheet.header[place] for place in index if header[place]], nameless)
