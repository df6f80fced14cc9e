"""Columns that seem to hold a field which counts only when `columns` names it."""

import logging
import re
from collections.abc import Collection

from lomar.data.tables.layout import NAMED_FIELDS, called
from lomar.data.tables.sheet import how_to_map, plain
from lomar.data.tables.table import Table
from lomar.matching.fields import ACTUAL_DURATION, CANCELLED, HINT, MUST, PREFERENCE

# For each role, what its column holds, and the words that its header is likely to have.
LIKELY = {
    PREFERENCE.name: (
        "your own rule's order of the items, with the largest first",
        re.compile(r"(?<![a-z])(pref|preferences?|preferred|priority|rank|ranking)(?![a-z])"),
    ),
    HINT.name: (
        "a prediction that the policy may read",
        re.compile(r"(?<![a-z])(hints?|predictions?|predicted|forecast|recommended)(?![a-z])"),
    ),
    MUST.name: (
        "whether a request must be served",
        re.compile(r"(?<![a-z])(must|mustserve|mandatory|required|guaranteed|compulsory)(?![a-z])"),
    ),
    CANCELLED.name: ("the time of a cancellation", re.compile(r"(?<![a-z])(cancel|called off|withdrawn)")),
    ACTUAL_DURATION.name: (
        "how long a job really took",
        re.compile(r"(?<![a-z])(actual|real|true) ?(duration|length|min|minutes|mins|secs|seconds|hours)(?![a-z])"),
    ),
}

log = logging.getLogger(__name__)


def warn_of_unnamed_fields(table: Table) -> None:
    """One warning for all the columns that have the very name of such a field."""
    if not (columns := _by_their_own_names(table)):
        return
    names = ", ".join(map(repr, columns.values()))
    fate = "read as an item" if table.origin.item_columns else "not used"
    log.warning(
        "%s: a column of this name is %s unless you give it its role: %s. To do so, %s.",
        *(table.path, fate, names, how_to_map(**columns)),
    )


def suspected_roles(table: Table) -> list[str]:
    """A sentence for each role that a column's name hints at, but for those that reading has warned of."""
    warned = _by_their_own_names(table)
    hints = []
    for role in _open_roles(table, LIKELY.keys() - warned.keys()):
        meaning, pattern = LIKELY[role]
        for name in called(pattern, _without_roles(table))[:1]:
            hints.append(f"If {name!r} holds {meaning}, {how_to_map(**{role: name})}.")
    return hints


def _by_their_own_names(table: Table) -> dict[str, str]:
    """The column for each role that has none, if it is called just that."""
    names = {plain(name): name for name in _without_roles(table)}
    return {role: names[plain(role)] for role in _open_roles(table, NAMED_FIELDS) if plain(role) in names}


def _without_roles(table: Table) -> list[str]:
    return [*table.ignored_columns, *table.origin.item_columns]


def _open_roles(table: Table, among: Collection[str]) -> list[str]:
    """Those that this log could have, and that `columns` neither names nor turns off."""
    settled = {role for role, name in (table.origin.reading.columns or {}).items() if name is not None}
    if table.origin.item_columns:
        settled |= {PREFERENCE.name, HINT.name}
    if not table.edges.timed and settled & {"duration", "end"}:
        settled.add(ACTUAL_DURATION.name)
    return [role for role in NAMED_FIELDS if role in among and role not in settled]
