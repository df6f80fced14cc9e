"""Running a job under Hydra, and handing it plain containers."""

import contextlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lomar.cli import sweep
from lomar.cli.arguments import is_requeued_sweep, key_of, prepared
from lomar.cli.shell import command, give_up, show_messages
from lomar.cli.unread import check_all_are_read
from lomar.errors import InputError, LomarError, nearest
from lomar.runs.job import CONF, Job, anchor_paths, usual_keys

HOW_TO_WRITE = (
    """Write KEY=VALUE with no spaces, as in rho=[0.4,0.8]; put other text in inner quotes, as KEY="'a b'\""""
)


def _run_job(config_name: str, run: Callable[[Job], None], composed: DictConfig) -> None:
    """Launchers call this in their own processes."""
    show_messages()
    context = HydraConfig.get()
    folder = Path(context.runtime.output_dir)
    with contextlib.suppress(ValueError):
        folder = folder.relative_to(Path.cwd())
    try:
        unresolved: Any = map(OmegaConf.to_container, (composed, context))
        check_all_are_read(config_name, *unresolved)
        config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
        anchor_paths(config)
        if sweep.is_multirun():
            sweep.name_run(config)
            config["skip_finished"] = config["skip_finished"] or is_requeued_sweep(Path(context.sweep.dir))
        run(Job(config, folder, [key_of(override) for override in context.overrides.task]))
    except LomarError as error:
        with contextlib.suppress(OSError):
            folder.rmdir()  # only if nothing was written
        if not sweep.is_multirun():
            give_up(error)  # before Hydra adds a line of its own
        print(f"Job {context.job.num} failed: {error}", file=sys.stderr)
        raise


def launch(config_name: str, run: Callable[[Job], None]) -> None:
    """Compose `config_name` with the command line, and call `run` once for each job."""

    def task(composed: DictConfig) -> None:
        _run_job(config_name, run, composed)

    with command(), _plain_errors(), tempfile.TemporaryDirectory() as scratch:
        sys.argv[1:] = prepared(sys.argv[1:], scratch)
        with sweep.summarised():
            hydra.main(str(CONF), config_name, version_base="1.3")(task)()


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that Hydra passes them on to us
    try:
        yield
    except MissingConfigException as error:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        if not error.options:
            raise InputError(str(error).partition("\n")[0]) from error
        raise InputError(f"{group}={option} is not allowed: expected one of {', '.join(error.options)}.") from error
    except (HydraException, OmegaConfBaseException) as error:
        if "Ambiguous value" in str(error):
            raise InputError(f"{str(error).splitlines()[0]}: add -m to sweep, or write a list as [a,b].") from error
        cause = str(error).splitlines()[0].rstrip(".")
        hint = "--help lists the settings"
        if isinstance(error, OverrideParseException):
            cause = f"Cannot read {error.override}"
            hint = HOW_TO_WRITE
        elif "'dataset." in cause:
            hint = "Each dataset has its own keys: dataset.path needs dataset=table"
        unknown = re.match(r"Could not override '([\w.]+)'", cause)
        raise InputError(f"{cause}.{nearest(unknown[1], usual_keys()) if unknown else ''} {hint}.") from error
