"""The JSON file that holds a matcher's state between two arrivals."""

import hashlib
import json
from pathlib import Path
from typing import Any

from lomar.errors import InputError
from lomar.machine.files import check_format, write_atomically

FORMAT = 5  # format 4 has no events, 3 keeps times by the wall clock, and earlier ones have no reading of the day
# What a state that lacks these entries had.
OLDER_STATES: dict[str, Any] = {"engine": "tensor", "first_time": None, "bank": 0.0, "new_items": [], "capacity": None}
OLDER_OWNERS = {"carry or credit": "(0.0, 0.0)"}


def write_state(path: str | Path, content: dict[str, Any], owner: dict[str, str]) -> None:
    content = {"owner": owner} | content
    write_atomically(path, json.dumps({"format": FORMAT, "sha256": _checksum(content), "state": content}))


def read_state(path: str | Path, owner: dict[str, str]) -> dict[str, Any]:
    """It must have been saved by the same `owner`: the same model and settings."""
    try:
        saved = json.loads(Path(path).read_bytes())
        version = saved["format"]
        intact = saved.get("sha256") == _checksum(saved.get("state"))
    except OSError as error:
        raise InputError(f"The state file {path} cannot be read: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is not a matcher's state file.") from error
    check_format(str(path), version, FORMAT)
    if not intact:
        raise InputError(f"{path} is damaged: its checksum is wrong.")
    for key, value in owner.items():
        if (OLDER_OWNERS | saved["state"]["owner"]).get(key) != value:
            raise InputError(f"{path} was saved with another {key}; the promise would not carry over.")
    return OLDER_STATES | saved["state"]


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
