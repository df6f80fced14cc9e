"""The settings of results by their dotted keys, and the keys that tell results apart."""

from collections.abc import Mapping, Sequence
from typing import Any

from lomar.evaluation.metrics import flatten
from lomar.results.folders import Result
from lomar.settings.parts import Part

Keyed = dict[str, Any]  # settings by dotted key

# These keys change no figure, or only as another seed would.
INCIDENTAL = (
    "seed",
    "expert.seed",
    "model",
    "resume",
    "logger",
    "data_dir",
    "solver",
    "report",
    "skip_finished",
    "also_test",
    "trainer.accelerator",
    "trainer.strategy",
    "trainer.threads",
)
OLDER_OBJECTIVE = "reinforce"  # of a run from before objectives had names


def keyed(result: Result, without: Sequence[str] = ()) -> Keyed:
    """A part with no name has that of its class. A null is left out, like a key that an older run lacks."""
    flat = flatten(result.config)
    for group, spec in result.config.items():
        if isinstance(spec, Mapping) and spec.get("_target_"):
            flat[f"{group}.name"] = Part.of(group, spec).name
    flat.setdefault("objective.name", OLDER_OBJECTIVE)
    if str(flat.get("objective._target_")).startswith("lomar."):
        del flat["objective._target_"]  # its name says as much, and older runs have no target
    return {key: value for key, value in flat.items() if value is not None and not _among(key, without)}


def _among(key: str, keys: Sequence[str]) -> bool:
    return key in keys or key.partition(".")[0] in keys


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def spelled(value: Any) -> str:
    """As on a command line. Equal values, such as 0 and 0.0, are spelled alike."""
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if is_number(value) else str(value)


def shown(key: str) -> str:
    """A group's name stands for the group."""
    return key.removesuffix(".name")


def differing(settings: Sequence[Keyed]) -> list[str]:
    """The keys that tell `settings` apart. Where a group's name differs, it stands for the group."""
    found = []
    for key in dict.fromkeys(key for own in settings for key in own):
        name = f"{key.partition('.')[0]}.name"
        if not follows(key, [] if key == name else [name], settings):
            found.append(key)
    return found


def follows(key: str, others: Sequence[str], settings: Sequence[Keyed]) -> bool:
    """Whether the values of `others` settle that of `key`."""

    def combinations(keys: Sequence[str]) -> int:
        return len({tuple(spelled(own.get(key)) for key in keys) for own in settings})

    return combinations([*others, key]) == combinations(others)
