"""Keywords as a config, with the very defaults that the commands have."""

import datetime
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import OmegaConf

from lomar.errors import InputError, nearest, refuse, whole
from lomar.results.folders import read_config, resumed_folder
from lomar.runs.job import CONF, GROUPS, Job, anchor_paths, usual_keys
from lomar.settings.training import EXTRAS

SEARCHED_GROUPS = ("dataset", "trainer", "objective", "optimizer")  # in this order, for a key that stands alone

log = logging.getLogger(__name__)


def new_folder() -> Path:
    """Outside the working folder, which a call leaves as it was."""
    return Path(platformdirs.user_data_dir("lomar"), "runs", f"{datetime.datetime.now():%Y-%m-%d/%H-%M-%S-%f}")


def job_of(
    command: str, folder: Path, data: dict[str, Any], settings: dict[str, Any], saved: dict[str, Any] | None = None
) -> Job:
    """`data` are the dataset settings that the log stands for. `saved` is the config of a model under test."""
    settings = {key: _plain(value) for key, value in settings.items()}
    config_dir = settings.pop("config_dir", None)
    given = dict([*_dotted(data), *_dotted(settings)])
    if resumed := given.get("resume"):
        saved = read_config(resumed_folder(resumed))
    if saved and given.get("dataset") == saved["dataset"].get("name") == "table":
        del given["dataset"]  # the model's way of splitting its log carries over
    chosen = {key: value for key, value in given.items() if key in GROUPS and isinstance(value, str)}
    config = _composed(command, {"logger": "csv", **chosen, "seed": whole("seed", given.get("seed", 0), 0)}, config_dir)

    in_force = {**config, **{key: value for key, value in (saved or {}).items() if key not in chosen}}
    values = {_full_name(key, in_force): value for key, value in given.items() if key not in chosen}
    for key, value in values.items():
        *parents, last = key.split(".")
        group = config
        for parent in parents:
            group = group.setdefault(parent, {})
        if key in ("objective", "optimizer") and isinstance(value, dict):  # another class, with lomar's own keys
            value = {name: own for name, own in config[key].items() if f"{key}.{name}" in usual_keys()} | value
        group[last] = value
    anchor_paths(config)
    return Job(config, folder, [*chosen, *values])


def _plain(value: Any) -> Any:
    """As a YAML file could hold it."""
    if isinstance(value, type):
        if value.__module__ == "__main__":
            log.warning("%s is not in a module, so only this program will be able to load the model.", value.__name__)
        return {"name": value.__name__, "_target_": f"{value.__module__}:{value.__qualname__}"}
    if isinstance(value, Mapping):
        return {key: _plain(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(own) for own in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if not isinstance(value, str | Path | int | float | None):
        raise InputError(
            f"{value!r:.60} cannot be a setting: expected a number, text, a path, a list, a dict or a class."
            ' To give a class its arguments, write {"name": Class, "argument": value}.'
        )
    return str(value) if isinstance(value, Path) else value


def _dotted(settings: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """A group's dict changes some keys, and its `name` picks from the group. One with a `_target_` is whole."""
    for key, value in settings.items():
        if key in (*GROUPS, *SEARCHED_GROUPS) and isinstance(value, Mapping) and "_target_" not in value:
            yield from ((key if name == "name" else f"{key}.{name}", own) for name, own in value.items())
        elif key == "callbacks" and isinstance(value, Mapping):
            yield key, {name: _with_class_first(own) for name, own in value.items()}
        else:
            yield key, _with_class_first(value) if key in EXTRAS else value


def _with_class_first(spec: Any) -> Any:
    """`{"name": Class, "argument": value}`, once it is plain, as one mapping with a `_target_`."""
    return spec | spec["name"] if isinstance(spec, dict) and isinstance(spec.get("name"), dict) else spec


def _full_name(key: str, config: Mapping[str, Any]) -> str:
    if key.partition(".")[0] in (*config, *EXTRAS):
        return key
    for group in SEARCHED_GROUPS:
        if key.partition(".")[0] in config[group]:
            return f"{group}.{key}"
    known = [*usual_keys(), *(name for group in SEARCHED_GROUPS for name in config[group])]
    raise InputError(
        f"{key} is not a setting, nor one of this dataset.{nearest(key, known)} `lomar train --help` lists them."
    )


def _composed(command: str, choices: Mapping[str, Any], config_dir: str | None) -> dict[str, Any]:
    """Hydra's public `compose` keeps global state, and refuses to run inside a program that uses Hydra itself."""
    search_path = create_config_search_path(str(CONF))
    if config_dir:
        search_path.prepend("config_dir", f"file://{Path(config_dir).absolute()}", SearchPathQuery(provider="schema"))
    overrides = [f"{key}={value}" for key, value in choices.items()]
    try:
        composed = ConfigLoaderImpl(search_path).load_configuration(command, overrides, RunMode.RUN, from_shell=False)
    except MissingConfigException as error:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        refuse(group, option, f"one of {', '.join(error.options or ())}")
    except HydraException as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"These choices cannot be read ({', '.join(overrides)}): {cause}") from error
    own = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
    config: Any = OmegaConf.to_container(own, resolve=True)
    return config
