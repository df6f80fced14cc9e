"""How a log is read, and how the choices made for a model's log carry over to other files."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from lomar.data.tables.periods import Period
from lomar.errors import flag, number, one_of


def how_to_set(option: str, value: Any) -> str:
    return f"dataset.{option}={value} (--{option.replace('_', '-')} for match and inspect; `{option}` in Python)"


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
    period: str | None = None
    day_starts: float | str | None = None
    unserved_cost: float | None = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Those that are among the arguments of a dataset or a command."""
        return cls(**{field.name: arguments.get(field.name) for field in fields(cls)})

    def checked(self) -> Self:
        if self.dayfirst is not None:
            flag("dayfirst", self.dayfirst)
        Period.of(self.period, self.day_starts)
        decimal, cost = self.decimal, self.unserved_cost
        return replace(
            self,
            decimal=None if decimal is None else str(one_of("decimal", decimal, (".", ","))),
            time_format=None if self.time_format is None else str(self.time_format),
            unserved_cost=None if cost is None else number("unserved_cost", cost, above=True),
        )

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
