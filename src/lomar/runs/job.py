"""A job as it is asked for: a plain config, a folder, and which settings were given."""

import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lomar.errors import InputError

PACKAGE = Path(__file__).resolve().parents[1]
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parents[1] / "conf"  # a wheel; a checkout
PATHS = (("data_dir",), ("model",), ("dataset", "path"), ("dataset", "items"))


@dataclass(frozen=True)
class Job:
    config: dict[str, Any]
    folder: Path
    given: list[str]  # dotted keys; the others have their defaults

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
        return config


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
