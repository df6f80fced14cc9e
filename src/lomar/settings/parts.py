"""Building an expert, policy or dataset from its spec: a mapping with a `_target_` and its arguments."""

import inspect
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from lomar.errors import InputError, refuse

T = TypeVar("T")


@dataclass(frozen=True)
class Part:
    """A class that a config names, and the arguments to call it with. The class itself checks those."""

    key: str  # of the config group
    target: str
    label: str | None
    arguments: Mapping[str, Any]

    @classmethod
    def of(cls, key: str, spec: Any) -> Self:
        if not isinstance(spec, Mapping) or "_target_" not in spec:
            refuse(key, spec, "the name of a config file, or a mapping with a _target_")
        arguments = {name: value for name, value in spec.items() if name not in ("_target_", "name")}
        return cls(key, str(spec["_target_"]), spec.get("name"), arguments)

    @property
    def name(self) -> str:
        return str(self.label or self.target.rpartition(".")[2])

    def items(self) -> list[tuple[str, Any]]:
        """The spec's entries, in order of their names."""
        return sorted(
            {"_target_": self.target, **({"name": self.label} if self.label else {}), **self.arguments}.items()
        )

    def build(self, base: type, **offers: Any) -> Any:
        """Call the class, with those of `offers` that its signature asks for.

        Parts also come from model files, so nothing but a subclass of `base` is ever called.
        """
        try:
            cls = pkgutil.resolve_name(self.target)
        except (ImportError, AttributeError, ValueError) as error:
            in_a_script = self.target.startswith("__main__")
            advice = "move the class into a module, and train again" if in_a_script else "check PYTHONPATH"
            raise InputError(f"{self.key}._target_={self.target} cannot be imported ({error}): {advice}.") from error
        if not (isinstance(cls, type) and issubclass(cls, base)):
            refuse(f"{self.key}._target_", self.target, f"a subclass of {base.__name__}")
        asked = {name for parent in cls.__mro__[:-1] for name in inspect.signature(parent).parameters}
        try:
            return cls(**{name: value for name, value in offers.items() if name in asked} | dict(self.arguments))
        except TypeError as error:
            raise InputError(f"The settings of {self.key} do not fit {self.target}: {error}.") from error


def build_record(key: str, values: Any, cls: type[T]) -> T:
    """A dataclass from a group of settings, none of which may be unknown."""
    names = list(inspect.signature(cls).parameters)
    allowed = f"only the settings {', '.join(names)}"
    if not isinstance(values, Mapping):
        refuse(key, values, allowed)
    if unknown := set(values) - set(names):
        refuse(f"{key}.{min(unknown)}", values[min(unknown)], allowed)
    return cls(**values)
