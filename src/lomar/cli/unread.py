"""Refusing a setting that nothing reads. A part's own class checks the keys of its group."""

import re
from collections.abc import Iterator
from typing import Any

from lomar.errors import InputError, nearest
from lomar.runs.job import usual_keys

REFERENCE = re.compile(r"\$\{\s*(?:oc\.select:\s*)?\.*([\w.]+)")


def check_all_are_read(command: str, config: dict[str, Any], hydras: dict[str, Any]) -> None:
    """Neither the job's `config` nor Hydra's own is resolved. A key that either interpolates is read."""
    known = usual_keys(command)
    values = dict(_leaves(config))
    texts = [*values.values(), *(value for _, value in _leaves(hydras))]
    referred = {name for text in texts for name in REFERENCE.findall(str(text))}
    for key in values:
        is_referred = any(f"{key}.".startswith(f"{name}.") or name.startswith(f"{key}.") for name in referred)
        if key.partition(".")[0] not in known and not is_referred:
            raise InputError(
                f"Nothing reads the setting {key}.{nearest(key, [*known, *sorted(values.keys() - {key})])}"
            )


def _leaves(group: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in group.items():
        yield from _leaves(value, f"{prefix}{key}.") if isinstance(value, dict) else [(f"{prefix}{key}", value)]
