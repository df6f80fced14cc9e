"""Building an expert, a policy or another part from its spec: a mapping with a `_target_` and its arguments."""

import inspect
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from lomar.errors import InputError, nearest, refuse

T = TypeVar("T")
NO_ARGUMENTS = ("_target_", "_partial_", "name")  # lomar itself supplies what Hydra's `_partial_` leaves open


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
        arguments = {name: value for name, value in spec.items() if name not in NO_ARGUMENTS}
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
        asked = {name for parent in cls.__mro__[:-1] for name in inspect.signature(parent).parameters} - {
            "args",
            "kwargs",
        }
        try:
            return cls(**{name: value for name, value in offers.items() if name in asked} | dict(self.arguments))
        except TypeError as error:
            known = [f"{self.key}.{name}" for name in asked]
            advice = "".join(nearest(f"{self.key}.{name}", known) for name in self.arguments if name not in asked)
            raise InputError(f"The settings of {self.key} do not fit {self.target}: {error}.{advice}") from error


def split(key: str, values: Any, cls: type) -> tuple[dict[str, Any], dict[str, Any]]:
    """Of a group of settings, those that are fields of the dataclass, and the others."""
    if not isinstance(values, Mapping):
        refuse(key, values, "a mapping of settings")
    names = inspect.signature(cls).parameters
    own = {name: value for name, value in values.items() if name in names}
    return own, {name: value for name, value in values.items() if name not in names}


def build_record(key: str, values: Any, cls: type[T]) -> T:
    """A dataclass from a group of settings, none of which may be unknown."""
    names = list(inspect.signature(cls).parameters)
    allowed = f"only the settings {', '.join(names)}"
    if not isinstance(values, Mapping):
        refuse(key, values, allowed)
    if unknown := set(values) - set(names):
        refuse(f"{key}.{min(unknown)}", values[min(unknown)], allowed)
    return cls(**values)
