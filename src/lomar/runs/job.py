"""A job as it is asked for: a plain config, a folder, and which settings were given."""

import copy
import inspect
import pkgutil
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from lomar.errors import InputError
from lomar.settings.training import EXTRAS

PACKAGE = Path(__file__).resolve().parents[1]
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parents[1] / "conf"  # a wheel; a checkout
GROUPS = ("dataset", "expert", "policy", "objective", "temperature", "trainer", "logger", "disposal")
PARTS = ("expert", "policy", "objective", "temperature")  # groups whose keys are the arguments of a class
PATHS = (("data_dir",), ("model",), ("dataset", "path"), ("dataset", "items"), ("dataset", "bundles"))


@dataclass(frozen=True)
class Job:
    config: dict[str, Any]
    folder: Path
    given: list[str]  # dotted keys; the others have their defaults

    def __post_init__(self) -> None:
        """A part that was given another class loses the name of the one that it replaced, and its spare arguments."""
        self._drop_spare_arguments(self.config)
        for key in self.given:
            group, _, name = key.partition(".")
            if name == "_target_" and f"{group}.name" not in self.given and "name" in self.config.get(group, ()):
                self.config[group]["name"] = re.split("[.:]", str(self.config[group]["_target_"]))[-1]
                self.given.append(f"{group}.name")

    def over(self, saved: dict[str, Any]) -> dict[str, Any]:
        """A saved config, changed in just what was given."""
        config = copy.deepcopy(self.config | saved)
        for key in sorted(self.given, key=len):
            *parents, last = key.split(".")
            source = self.config
            target = config
            for parent in parents:
                target[parent] = target.get(parent) or {}
                source = source.get(parent) or {}
                target = target[parent]
            if last in source:
                target[last] = source[last]
        self._drop_spare_arguments(config)
        return config

    def _drop_spare_arguments(self, config: dict[str, Any]) -> None:
        """Those that a new class does not take. One that was given stays, and is refused when the class is built."""
        for group in PARTS:
            if f"{group}._target_" not in self.given:
                continue
            spec = config[group]
            kept = {f"{group}.name", *self.given, *usual_keys()}
            for name in list(spec):
                if f"{group}.{name}" not in kept and not _may_take(str(spec["_target_"]), name):
                    del spec[name]


def _may_take(target: str, argument: str) -> bool:
    """A constructor with `**kwargs` takes what its parents name."""
    try:
        own, *parents = (inspect.signature(cls).parameters for cls in pkgutil.resolve_name(target).__mro__[:-1])
    except (ImportError, AttributeError, TypeError, ValueError):
        return True  # building the part says what is wrong
    passes_on = any(parameter.kind is parameter.VAR_KEYWORD for parameter in own.values())
    return argument in own or (passes_on and any(argument in names for names in parents))


def check_unused(folder: Path, option: str) -> None:
    """`option` is how the user chooses the folder."""
    if any(any(folder.glob(name)) for name in ("metrics.json", "*.ckpt", "rho=*/metrics.json")):
        raise InputError(f"{folder} holds results already: choose another {option}, or delete it.")


def anchor_paths(config: dict[str, Any]) -> None:
    """Make paths absolute, so that a saved config means the same from any folder."""
    for *parents, key in PATHS:
        group = config.get(parents[0]) if parents else config
        if isinstance(group, dict) and isinstance(group.get(key), str):
            group[key] = str(Path(group[key]).expanduser().absolute())


@cache
def usual_keys(command: str = "config") -> list[str]:
    """The dotted keys that a command's config has before anything is chosen or set."""
    keys = [*EXTRAS]
    for name, prefix in (("base", ""), (command, ""), ("trainer/auto", "trainer.")):
        content = yaml.safe_load((CONF / f"{name}.yaml").read_text("utf-8"))
        keys += [group for entry in content.pop("defaults", ()) if isinstance(entry, dict) for group in entry]
        content.pop("hydra", None)
        for key, value in content.items():
            keys += [prefix + key, *(f"{key}.{inner}" for inner in (value if isinstance(value, dict) else ()))]
    return keys
