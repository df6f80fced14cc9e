"""How a log is read, and how the choices made for a model's log carry over to other files."""

from collections.abc import Mapping
from typing import Any

READ_OPTIONS = ("columns", "encoding", "decimal", "dayfirst", "time_format", "sheet", "items_sheet")


class Inherited(str):
    """The name of a column or sheet in a model's log. A file that lacks it gets a warning, and the usual search."""


def inherited(trained_with: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `read_table` for a model whose `dataset` settings were `trained_with`. Those `given` win."""

    def choose(own: Any, other: Any) -> Any:
        if own is not None and own != other:
            return own
        return Inherited(other) if isinstance(other, str) else other

    options = {name: choose(given.get(name), trained_with.get(name)) for name in READ_OPTIONS}
    ours, theirs = given.get("columns") or {}, trained_with.get("columns") or {}
    if isinstance(ours, Mapping):
        options["columns"] = {role: choose(ours.get(role), theirs.get(role)) for role in {**theirs, **ours}}
    return options
