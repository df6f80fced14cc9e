"""Turning a command line as people type it, and as launchers repeat it, into one that Hydra reads as they meant."""

import hashlib
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from hydra._internal.utils import get_args_parser
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from lomar.errors import InputError
from lomar.runs.job import GROUPS, usual_keys

# Their keys go to a class of the user's or of Lightning's, so a new one needs no plus.
OPEN_GROUPS = ("callbacks", "optimizer", "scheduler", "objective", "module", "trainer")
TEXT_KEYS = re.compile(
    r"model|resume|data_dir|hydra\.(run|sweep)\.dir|logger\.(project|entity|group|run_name)"
    r"|dataset\.(path|items|bundles|columns\.\w+|encoding|decimal|time_format|sheet|items_sheet|period|timezone)"
)
SLURM_FOLDER = "LOMAR_SLURM_FOLDER"  # conf/base.yaml reads it, so that an experiment's own folder comes first


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def prepared(arguments: Sequence[str], scratch: str) -> list[str]:
    """The overrides, and then the flags. A process that is to have no folder of its own gets `scratch`."""
    parsed = get_args_parser().parse_intermixed_args(arguments)
    flags = list(arguments)
    for override in parsed.overrides:
        flags.remove(override)
    keys = set(map(key_of, parsed.overrides))
    sweeping = parsed.multirun or bool(keys & {"experiment", "hydra.mode"})
    for override in parsed.overrides:
        if key_of(override) in GROUPS and "[" in override.partition("=")[2]:
            raise InputError(
                f"{override} is not allowed: a run has one {key_of(override)}. To sweep, drop the brackets and add -m."
            )
    overrides = [_opened(_as_typed(override, sweeping)) for override in parsed.overrides]
    if keys & {"model", "resume"}:
        # A saved run may have another dataset than the default, with other keys. The class checks them.
        overrides = [f"++{o}" if o.partition(".")[0] in GROUPS and "." in key_of(o) else o for o in overrides]
    return [*_with_folders(overrides, scratch), *flags]


def is_requeued_sweep(folder: Path) -> bool:
    """Whether finished jobs in the sweep's folder are from an earlier start of this very SLURM job."""
    return folder.name == os.environ.get(SLURM_FOLDER) or os.environ.get("SLURM_RESTART_COUNT", "0") != "0"


def _opened(override: str) -> str:
    key = override.partition("=")[0]
    is_new = key.partition(".")[0] in OPEN_GROUPS and "." in key and key not in usual_keys()
    return f"++{override}" if is_new else override


def _as_typed(override: str, sweeping: bool) -> str:
    """Hydra's grammar has its own use for commas, brackets and quotes, and none for letters outside ASCII."""
    head, equals, value = override.partition("=")
    if not (equals and TEXT_KEYS.fullmatch(key_of(override))) or value in ("null", "") or "${" in value:
        return override
    try:
        read = OverridesParser.create().parse_override(override)
        is_sweep = read.is_sweep_override()
        if (is_sweep and sweeping) or (not is_sweep and value[0] in "'\""):
            return override
    except HydraException:
        pass
    parts = value.split(",") if sweeping and all(value.split(",")) else [value]
    return f"{head}={','.join(part if _is_quoted(part) else _quoted(part) for part in parts)}"


def _is_quoted(text: str) -> bool:
    return bool(re.fullmatch(r"'[^']*'|\"[^\"]*\"", text))


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _with_folders(overrides: list[str], scratch: str) -> list[str]:
    given = {key_of(override): override.partition("=")[2] for override in overrides}
    folders = {key: given[key] for key in ("hydra.run.dir", "hydra.sweep.dir") if key in given}
    others = [override for override in overrides if key_of(override) not in folders]
    os.environ.pop(SLURM_FOLDER, None)
    if _launched_rank() > 0:  # rank 0 tells it where the run is
        folders = dict.fromkeys(("hydra.run.dir", "hydra.sweep.dir"), _quoted(scratch))
    elif "hydra.run.dir" in folders:  # Hydra would silently ignore the folder in a sweep
        folders.setdefault("hydra.sweep.dir", folders["hydra.run.dir"])
    elif given.get("resume", "null") != "null":
        folders["hydra.run.dir"] = _quoted(scratch)
    elif "SLURM_JOB_ID" in os.environ:  # the same again after a requeue
        digest = hashlib.sha256(repr([Path(sys.argv[0]).name, *sys.argv[1:]]).encode()).hexdigest()[:8]
        os.environ[SLURM_FOLDER] = f"slurm-{os.environ['SLURM_JOB_ID']}-{digest}"
        folders["hydra.run.dir"] = f"outputs/{os.environ[SLURM_FOLDER]}"
    return [*(f"{key}={folder}" for key, folder in folders.items()), *others]


def _launched_rank() -> int:
    if "TORCHELASTIC_RUN_ID" in os.environ:
        return int(os.environ.get("RANK", 0))
    return int(os.environ.get("SLURM_PROCID", 0)) if int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1 else 0
