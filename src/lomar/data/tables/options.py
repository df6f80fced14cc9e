"""How a log is read, and how the choices made for a model's log carry over to other files."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self


class Inherited(str):
    """The name of a column or sheet in a model's log. A file that lacks it gets a warning, and the usual search."""


@dataclass(frozen=True)
class Reading:
    """The keywords of `read_table` that settle what a file leaves open."""

    columns: Mapping[str, str] | None = None
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    time_format: str | None = None
    sheet: str | None = None
    items_sheet: str | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Those that are among the arguments of a dataset or a command."""
        return cls(**{field.name: arguments.get(field.name) for field in fields(cls)})

    def over(self, models: "Reading") -> Self:
        """These options, and where they are silent, those with which a model's log was read."""
        chosen = {name: _own_or_inherited(own, getattr(models, name)) for name, own in vars(self).items()}
        ours, theirs = self.columns or {}, models.columns or {}
        if isinstance(ours, Mapping):
            chosen["columns"] = {
                role: _own_or_inherited(ours.get(role), theirs.get(role)) for role in {**theirs, **ours}
            }
        return replace(self, **chosen)


def _own_or_inherited(own: Any, models: Any) -> Any:
    if own is not None and own != models:
        return own
    return Inherited(models) if isinstance(models, str) else models
