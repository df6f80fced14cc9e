"""Which column of a log is which."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lomar.data.tables.ids import id_of
from lomar.data.tables.options import Inherited, how_to_set, is_own
from lomar.data.tables.sheet import Body, Sheet, fail, how_to_map, line_name, plain
from lomar.errors import refuse
from lomar.matching.fields import ACTUAL_DURATION, HINT, ON_ARRIVAL, OPTIONAL, PREFERENCE
from lomar.text import listed

BASIC_ROLES = ("episode", "arrival", "time", "item", "weight")  # `columns` can turn any other off, with "none"
ROLES = (*BASIC_ROLES, *(name for name, field in ON_ARRIVAL.items() if not (field.plain or name in BASIC_ROLES)))
NAMED_FIELDS = tuple(name for name in OPTIONAL if name not in ROLES)
NAMED_ROLES = ("end", *NAMED_FIELDS)  # no column has one of these unless `columns` names it
INDEX_HEADER = re.compile(r"|unnamed:\d+|index|indexlevel0|#|row|no\.?|\.\.\.1")
# What logs, joins and pivots have besides their items.
NOT_ITEMS = re.compile(
    r"timestamp|datetime|date|day|hour|week|month|year|id|episodes|items|weights|capacity|wmax|count|min|max|merge"
    r"|index|level\d|key\d|unnamed:\d+|\.\.\.\d+|column\d+|(arrival|episode|time)(id|x|y|left|right|\.\w+)"
)
JOINED_TWICE = re.compile(r"(.+)(_x|_y|_right|\.x|\.y|\.1)")
COST_NAME = re.compile(
    r"(?<![a-z])(costs?|kosten|co[uû]t|costo|distance|dist|km|miles|eta|delay|wait|penalty|expense)(?![a-z])"
)
WEIGHT_NAME = re.compile(
    r"(?<![a-z])(fare|fee|price|amount|value|revenue|reward|profit|margin|pay|payout|bid|score)s?(?![a-z])"
)
ID_NAME = re.compile(r".+ (id|no|nr|number|code|key)|(driver|courier|vehicle|van|worker|agent|ad|campaign|item)(id)?")
DATE_NAME = re.compile(r"(?<![a-z])(date|day|datetime|timestamp|time|ts|dt)(?![a-z])| at$")
DURATION_NAME = re.compile(
    r"duration|dauer|dur[eé]e|(?<![a-z])(minutes|mins|seconds|secs|hours|nights|elapsed)(?![a-z])"
)
END_NAME = re.compile(
    r"(?<![a-z])((end|stop|finish|return|drop ?off|check ?out)(ed|s)?|until)( at| on)?( ?(date|time|ts|dt))*$"
)
HOW_TO_MINIMISE = f"give the cost of a request that is not served, with {how_to_set('unserved_cost', 'NUMBER')}"

log = logging.getLogger(__name__)


def column_names(columns: Mapping[str, str] | None) -> dict[str, str]:
    """The header that each role goes by."""
    columns = {} if columns is None else columns
    if not isinstance(columns, Mapping) or not set(columns) <= {*ROLES, *NAMED_ROLES}:
        refuse("columns", columns, f"a mapping from any of {', '.join(ROLES + NAMED_ROLES)} to your column's name")
    return {role: name if isinstance(name, str) else str(name) for role, name in columns.items() if name is not None}


@dataclass(frozen=True)
class Layout:
    roles: dict[str, int]  # the column of each role that is present
    items: dict[str, int]  # the column of each item; empty in long form
    ignored: list[str]
    nameless: list[int]  # columns of a wide table that must be empty
    currency: int | None = None  # a column that says which currency each weight is in

    @property
    def places(self) -> list[int]:
        """The columns that are read."""
        return [
            *self.roles.values(),
            *self.items.values(),
            *self.nameless,
            *([] if self.currency is None else [self.currency]),
        ]


def called(pattern: re.Pattern[str], names: Iterable[str]) -> list[str]:
    """The headers in whose words the pattern is found. Those of an id must fit it as a whole."""
    find = pattern.fullmatch if pattern is ID_NAME else pattern.search
    return [name for name in names if find(re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).strip().lower())]


def read_layout(sheet: Sheet, mapped: Mapping[str, str], costs: bool) -> Layout:
    """With `costs`, a column named cost stands for the weight."""
    header = [plain(name) for name in sheet.header]
    roles = {}
    found = f"the columns are {listed([name for name in sheet.header if name], 20)}"
    mapped = dict(mapped)
    for role, name in list(mapped.items()):
        if isinstance(name, Inherited) and plain(name) not in (*header, "", "none", "false"):
            has_another = plain(role) in header and role != "end"
            instead = f"the column {role!r} is read instead" if has_another else "it is read without one"
            log.warning(
                "%s has no column %r, which was the %s in the model's log; %s.", sheet.path, name, role, instead
            )
            del mapped[role]
            if has_another and role in NAMED_FIELDS:
                mapped[role] = Inherited(role)
    if costs and "weight" not in mapped and "cost" in header:
        mapped["weight"] = sheet.header[header.index("cost")]
    named = [role for role in NAMED_ROLES if role in mapped]
    for role in (*ROLES, *named):
        name = mapped.get(role, role)
        if role not in BASIC_ROLES and plain(name) in ("", "none", "false") and plain(name) not in header:
            continue
        claimed = role not in mapped and role in map(plain, mapped.values())
        places = [place for place, own in enumerate(header) if own == plain(name) and not claimed]
        if len(places) > 1:
            fail(sheet.path, sheet.header_line, f"two columns are named {name!r}")
        if places:
            roles[role] = places[0]
        elif role in mapped:
            fail(sheet.path, sheet.header_line, f"there is no column {name!r}, which was given for {role}; {found}")
    if "end" in roles and "duration" in roles and is_own(mapped.get("duration")):
        if is_own(mapped["end"]):
            fail(sheet.path, sheet.header_line, "`columns` names both a duration and an end; name one of them")
        del roles["end"]
    if ("item" in roles) != ("weight" in roles):
        missing = "weight" if "item" in roles else "item"
        advice = f"To mend that, {how_to_map(missing)}"
        if missing == "weight" and not costs and (names := called(COST_NAME, sheet.header)):
            also = "" if plain(names[0]) == "cost" else f", and {how_to_map(weight=names[0])}"
            advice = f"To minimise {names[0]!r}, {HOW_TO_MINIMISE}{also}"
        fail(sheet.path, sheet.header_line, f"there is no column named {missing!r}; {found}. {advice}")
    others = [place for place in range(len(header)) if place not in roles.values()]
    dropped = _drop_actual_durations(sheet, roles, mapped)
    if "item" in roles:
        if not costs and (names := called(COST_NAME, [sheet.header[roles["weight"]]])):
            log.warning("%s: %r is maximised. To minimise it, %s.", sheet.path, names[0], HOW_TO_MINIMISE)
        currency = next((place for place in others if header[place] in ("currency", "currencycode", "ccy")), None)
        return Layout(roles, {}, [sheet.header[place] for place in others + dropped if header[place]], [], currency)

    for role in (own.name for own in (PREFERENCE, HINT) if own.name in roles):
        cause = f"a {role} ranks an arrival's items, and in wide form a row has only one for all of them"
        fail(sheet.path, sheet.header_line, f"{cause}; give the log in long form, with a row for each edge")
    index = [place for place in others if place < roles["arrival"] and INDEX_HEADER.fullmatch(header[place])]
    index += [place for place in others if sheet.header[place].startswith("__index_level_")]
    items: dict[str, int] = {}
    for place in others:
        if (name := id_of(sheet.header[place])) and place not in index and items.setdefault(name, place) != place:
            fail(sheet.path, sheet.header_line, f"two columns are named {name!r}")
    if not items:
        fail(sheet.path, sheet.header_line, "expected columns item and weight, or a column for each item")
    if suspects := [name for name in items if NOT_ITEMS.fullmatch(plain(name)) or _has_twin(name, items)]:
        advice = "If it is none, remove it or give it its role in `columns`"
        log.warning("%s: %s is read as an item, as this is wide form. %s.", sheet.path, listed(suspects), advice)
    nameless = [place for place in others if not sheet.header[place] and place not in index]
    return Layout(roles, items, [sheet.header[place] for place in index + dropped if header[place]], nameless)


def _drop_actual_durations(sheet: Sheet, roles: dict[str, int], mapped: Mapping[str, str]) -> list[int]:
    """They need planned ones. Take them out of `roles` if those are turned off, and return their column if so."""
    if ACTUAL_DURATION.name not in roles or {"duration", "end"} & roles.keys():
        return []
    if not {"duration", "end"} & mapped.keys() and is_own(mapped[ACTUAL_DURATION.name]):
        cause = "an actual_duration needs a planned duration, and there is no such column"
        fail(sheet.path, sheet.header_line, f"{cause}; {how_to_map('duration')}")
    return [roles.pop(ACTUAL_DURATION.name)]


def _has_twin(name: str, names: Mapping[str, int]) -> bool:
    """A join renames the columns that both its tables have."""
    match = JOINED_TWICE.fullmatch(name)
    return bool(match) and any(match[1] + end in names and match[1] + end != name for end in ("", "_x", ".x"))  # type: ignore[index]


def without_repeated_headers(sheet: Sheet, body: Body, layout: Layout) -> Body:
    """Files that are joined end to end keep their headers."""
    repeated = np.ones(len(body.lines), bool)
    for place in (*layout.roles.values(), *layout.items.values()):
        if body.columns[place].type != pa.string() or not repeated.any():
            return body
        names = pa.array([sheet.header[place], f"\ufeff{sheet.header[place]}"])
        repeated &= pc.is_in(body.columns[place], names).to_numpy()
    if repeated.all():
        fail(sheet.path, sheet.header_line, "there are no rows below the header")
    if repeated.any():
        first = line_name(sheet.path, body.lines[repeated.argmax()])
        log.warning("%s: the header stands again on %s; all such rows are left out.", sheet.path, first)
    return body.only(~repeated)
