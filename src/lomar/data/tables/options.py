"""How a log is read, and how the choices made for a model's log carry over to other files."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from lomar.data.tables.periods import Period
from lomar.errors import flag, number, one_of, refuse
from lomar.timing.form import TimeForm
from lomar.timing.units import UNITS
from lomar.timing.zones import EXPECTED, zone_called


def how_to_set(option: str, value: Any) -> str:
    return f"dataset.{option}={value} (--{option.replace('_', '-')} for match and inspect; `{option}` in Python)"


class Inherited(str):
    """An option of a model's log. It gives way to what a file shows, as when the file lacks a column of that name."""


def is_own(option: Any) -> bool:
    """Whether it was given for the file at hand."""
    return option is not None and not isinstance(option, Inherited)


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
    duration_unit: str | None = None
    time_unit: str | None = None
    timezone: str | None = None
    model_form: TimeForm | None = None  # no keyword: the form of a model's times, into which the file's are brought

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Those that are among the arguments of a dataset or a command."""
        return cls(**{name: arguments.get(name) for name in OPTIONS})

    def checked(self) -> Self:
        if self.dayfirst is not None:
            flag("dayfirst", self.dayfirst)
        Period.of(self.period, self.day_starts)
        for key in ("duration_unit", "time_unit"):
            if getattr(self, key) is not None:
                one_of(key, getattr(self, key), UNITS)
        if self.timezone is not None and not (isinstance(self.timezone, str) and zone_called(self.timezone)):
            refuse("timezone", self.timezone, EXPECTED)
        decimal = self.decimal
        cost = self.unserved_cost
        return replace(
            self,
            decimal=None if decimal is None else str(one_of("decimal", decimal, (".", ","))),
            time_format=self.time_format if isinstance(self.time_format, str | None) else str(self.time_format),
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


OPTIONS = tuple(field.name for field in fields(Reading) if field.name != "model_form")


def _own_or_inherited(own: Any, models: Any) -> Any:
    if own is not None and own != models:
        return own
    return Inherited(models) if isinstance(models, str) else models
