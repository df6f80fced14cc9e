"""What submitit's SLURM launcher needs from us: no request for 0 GPUs, and refusals in one line."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from typing import Any, TextIO

from omegaconf import DictConfig, OmegaConf, read_write

from lomar.errors import LomarError


def without_absent_gpus(launcher: DictConfig) -> None:
    """A cluster that has no GPUs refuses even a request for none. Tasks that were to follow the GPUs become one."""
    if not launcher.gpus_per_node:
        with read_write(launcher):
            launcher.gpus_per_node = None
            if OmegaConf.is_interpolation(launcher, "tasks_per_node"):
                launcher.tasks_per_node = 1


@contextmanager
def plain_refusals(launcher: DictConfig) -> Iterator[None]:
    from submitit.core.utils import FailedJobError

    try:
        with redirect_stderr(_WithoutSbatch(sys.stderr)):
            yield
    except FailedJobError as error:
        if not str(error).startswith("sbatch:"):
            raise
        causes = dict.fromkeys(line.rpartition(": ")[2] for line in str(error).splitlines())
        if launcher.gpus_per_node:
            advice = "On a cluster without GPUs, set hydra.launcher.gpus_per_node=0"
        else:
            advice = "Check the settings of hydra.launcher"
        raise LomarError(f"sbatch refused the jobs ({'; '.join(causes)}). {advice}.") from error
    except RuntimeError as error:
        if "srun" not in str(error):
            raise
        raise LomarError("This machine has no srun. To try a sweep here, use hydra/launcher=submitit_local.") from error


class _WithoutSbatch:
    """submitit prints a refusal, and then raises it as well."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._dropping = False

    def write(self, text: str) -> int:
        self._dropping = text.startswith("sbatch:") or (self._dropping and text == "\n")
        return len(text) if self._dropping else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
