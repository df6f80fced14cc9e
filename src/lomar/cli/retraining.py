"""The command that trains a model like a given one, on an export."""

import json
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from lomar.data.tables.recorded import options_for
from lomar.runs.job import CONF
from lomar.timing.form import TimeForm

PROMISE = ("rho", "slack", "carry", "credit", "disposal")
STAND_INS = {"expert": "greedy", "policy": "bid_prices"}  # what a class from outside the package is written over


def training_command(
    config: Mapping[str, Any],
    log: Path,
    items: Path,
    form: TimeForm | None = None,
    keep_running: bool = False,
    bundles: Path | None = None,
) -> str:
    """With the expert, the policy, the promise and the costs that `config` has, and with times in this `form`."""
    words = ["lomar", "train", "dataset=table", f"dataset.path={log}", f"dataset.items={items}"]
    if bundles:
        words.append(f"dataset.bundles={bundles}")
    if (cost := config["dataset"].get("unserved_cost")) is not None:
        words.append(f"dataset.unserved_cost={cost}")
    words += [
        f"dataset.{name}={str(own).lower() if isinstance(own, bool) else own}"
        for name, own in options_for(form or TimeForm()).items()
    ]
    if keep_running:
        words.append("dataset.keep_running=true")
    words += [word for group in STAND_INS for word in _choosing(group, config[group])]
    return shlex.join(words + [f"{key}={config[key]}" for key in PROMISE if key in config])


def _choosing(group: str, spec: Mapping[str, Any]) -> Iterator[str]:
    name = spec.get("name")
    built_in = _defaults(group, name).get("_target_") == spec["_target_"]
    if not built_in:
        name = STAND_INS[group]
    defaults = _defaults(group, name)
    yield f"{group}={name}"
    if not built_in:
        yield from (f"~{group}.{key}" for key in defaults if key not in spec)
    for key, value in spec.items():
        if key not in defaults:
            yield f"+{group}.{key}={_written(value)}"
        elif value != defaults[key]:
            yield f"{group}.{key}={_written(value)}"


def _defaults(group: str, name: str | None) -> dict[str, Any]:
    path = CONF / group / f"{name}.yaml"
    content = yaml.safe_load(path.read_text("utf-8")) if path.is_file() else {}
    return dict(content.get(group) or content)


def _written(value: Any) -> str:
    """In Hydra's grammar, which is JSON's but for the keys of a mapping."""
    if isinstance(value, Mapping):
        return f"{{{','.join(f'{key}:{_written(own)}' for key, own in value.items())}}}"
    if isinstance(value, list):
        return f"[{','.join(map(_written, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
