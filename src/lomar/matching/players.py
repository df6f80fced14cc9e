"""What experts and policies have in common, whether they are PyTorch modules or plain data."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from lomar.errors import InputError
from lomar.matching.fields import HINT, Field

Arrays = Mapping[str, np.ndarray]  # named as in the `state_dict` of a PyTorch module


class Player(ABC):
    """An expert or a policy, as serving needs it."""

    uses_item_statistics = False  # if true, it is refused any items but those that it was fitted on
    has_compiled_form: bool
    needs: tuple[Field, ...] = ()  # the optional fields without which it cannot play

    @property
    def class_name(self) -> str:
        """That of the class which a config names."""
        return type(self).__name__

    def check_disposal(self, disposal: str) -> None:  # noqa: B027
        """Refuse a mode in which it makes no sense. A fitted one has been checked."""

    def check_fields(self, fields: Collection[Field], owner: str) -> None:
        """Refuse episodes that have only these optional `fields`."""
        for name in (field.name for field in self.needs if field not in fields):
            generated = " A generated dataset needs dataset.hint_noise." * (name == HINT.name)
            raise InputError(
                f"{self.class_name} needs each edge's {name}, which {owner} lacks. "
                f"Name its column, as in dataset.columns.{name}=COLUMN or --column {name}=COLUMN.{generated}"
            )

    def item_figures(self) -> list[Any]:
        """A few of its statistics, each [U], by which a typical item is picked to stand in for a new one."""
        return []

    @abstractmethod
    def for_items(self, items: np.ndarray) -> Self:
        """A copy in which item u has the statistics that `items[u]` has here."""

    @abstractmethod
    def fitted(self) -> Any:
        """As the `Fitted` record that the compiled engine reads."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted(Player):
    """A built-in expert or policy as plain data.

    Each field is a buffer of its PyTorch class, an argument of that class, or another such record. An array that has a
    default may be missing from an older model.
    """

    has_compiled_form = True

    @classmethod
    def of(cls, arrays: Arrays, arguments: Mapping[str, Any]) -> Self:
        values: dict[str, Any] = {}
        for field in fields(cls):
            if isinstance(field.type, type) and issubclass(field.type, Fitted):
                values[field.name] = field.type.of(part_of(arrays, field.name), {})
            elif field.name in arrays:
                values[field.name] = arrays[field.name]
            elif field.type is not np.ndarray and field.name in arguments:
                values[field.name] = arguments[field.name]
        return cls(**values)

    def arrays(self) -> dict[str, np.ndarray]:
        """The fields that are buffers, as `of` takes them."""
        arrays: dict[str, np.ndarray] = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Fitted):
                arrays |= {f"{field.name}.{name}": own for name, own in value.arrays().items()}
            elif isinstance(value, np.ndarray):
                arrays[field.name] = value
        return arrays

    @property
    def class_name(self) -> str:
        return type(self).__name__.removeprefix("Fitted")

    def for_items(self, items: np.ndarray) -> Self:
        return self

    def fitted(self) -> Self:
        return self


def part_of(arrays: Arrays, part: str) -> dict[str, np.ndarray]:
    """The arrays whose names begin with `part` and a dot, without that beginning."""
    prefix = f"{part}."
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


def empty() -> np.ndarray:
    """The default of an array that an older model lacks."""
    return np.zeros(0)
