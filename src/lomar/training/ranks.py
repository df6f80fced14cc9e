"""The processes of a DDP run.

Under `srun` or `torchrun` they exist already. Otherwise this process is rank 0 and starts the others
itself, handing each just this job's config. No library's launcher will do. Lightning's reruns the whole command, and
with it a whole sweep. Those built on `multiprocessing` rerun a script that has no main guard. The processes that
`torch.distributed.elastic` starts outlive a parent that is killed.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from lightning_fabric.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from lomar.errors import InputError, LomarError
from lomar.settings import Hardware
from lomar.text import counted
from lomar.training.meeting import Meeting

GRACE = 20  # seconds that rank 0 gets to notice by itself that another rank has died


class LocalRank(LightningEnvironment):
    """One of the processes that we started on this machine."""

    def __init__(self, rank: int) -> None:
        super().__init__()
        self._rank = self._global_rank = rank

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return self._rank

    def node_rank(self) -> int:
        return 0


class SlurmRank(SLURMEnvironment):
    """Without Lightning's demand for --ntasks-per-node: what matters is how the tasks did fall on the nodes."""

    @staticmethod
    def _validate_srun_variables() -> None: ...

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        nodes = int(os.environ.get("SLURM_STEP_NUM_NODES") or os.environ.get("SLURM_NNODES") or num_nodes)
        if nodes != num_nodes or self.local_rank() >= num_devices:
            raise InputError(
                f"srun's tasks on {counted(nodes, 'node')} do not fit trainer.num_nodes={num_nodes} and "
                f"trainer.devices={num_devices}: use --nodes={num_nodes} --ntasks-per-node={num_devices}."
            )

    def world_size(self) -> int:
        return int(os.environ["SLURM_STEP_NUM_TASKS"])


def environment_of(hardware: Hardware) -> ClusterEnvironment:
    """Who this process is. The settings must agree with what a launcher has started."""
    environment: ClusterEnvironment
    if TorchElasticEnvironment.detect():
        environment = TorchElasticEnvironment()
    elif int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
        environment = SlurmRank(auto_requeue=False)
    elif hardware.num_nodes > 1:
        raise InputError(f"trainer.num_nodes={hardware.num_nodes} needs srun or torchrun to start its processes.")
    else:
        return LocalRank(0)
    if environment.world_size() != hardware.world_size:
        raise InputError(
            f"{environment.world_size()} processes were started, but trainer.devices={hardware.devices} x "
            f"trainer.num_nodes={hardware.num_nodes} is {hardware.world_size}: they must be equal."
        )
    if isinstance(environment, SlurmRank):
        environment.validate_settings(hardware.devices, hardware.num_nodes)
    return environment


@contextmanager
def launched_meeting(environment: ClusterEnvironment) -> Iterator[Meeting | None]:
    """This job's meeting, if a launcher started several ranks. It leaves no variables behind for the next job."""
    variables = dict(os.environ)
    meeting = None
    try:
        if not isinstance(environment, LocalRank) and environment.world_size() > 1:
            meeting = Meeting.of_next_job(environment)
        yield meeting
    except Exception:
        if meeting:
            meeting.leave()
        raise
    else:  # after a signal there is no time to wait for the others
        if meeting:
            meeting.leave()
    finally:
        for name in os.environ.keys() - variables:
            del os.environ[name]
        os.environ.update(variables)


@contextmanager
def other_ranks(
    meeting: Meeting | None, hardware: Hardware, job: Mapping[str, Any], preparation: float
) -> Iterator[None]:
    """Join the other ranks. Unless a launcher has started them, start them, and end them on the way out."""
    if meeting or hardware.world_size == 1:
        with meeting.group(hardware.accelerator) if meeting else nullcontext():
            yield
        return
    loopback = next(name for _, name in socket.if_nameindex() if name.startswith("lo"))
    os.environ.setdefault("GLOO_SOCKET_IFNAME", loopback)
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        file = str(Path(scratch, "meeting"))
        meeting = Meeting.in_file(file, 0, hardware.world_size, preparation)
        job = {**job, "meeting": file}
        checks = [stack.enter_context(_started(rank, job)) for rank in range(1, hardware.world_size)]
        try:
            with meeting.group(hardware.accelerator, checks):
                yield
        except RuntimeError:
            time.sleep(1)  # for a rank that is dying
            for check in checks:
                check()
            raise


@contextmanager
def _started(rank: int, job: Mapping[str, Any]) -> Iterator[Callable[[], None]]:
    """Run a rank's process for as long as this lasts. It gives a check that raises once the rank has failed."""
    done = threading.Event()
    child = subprocess.Popen(
        [sys.executable, "-m", "lomar.training.worker"],
        stdin=subprocess.PIPE,  # stays open: the child ends when it closes, even if we are killed
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,  # Ctrl-C reaches rank 0 alone, which tells the others
    )

    def how_it_ended() -> str:
        return f"Rank {rank} ended with exit code {child.returncode}. Carry on from last.ckpt with resume=RUN."

    def check() -> None:
        if child.poll():
            raise LomarError(how_it_ended())

    def watch() -> None:
        if child.wait() and not done.wait(GRACE):  # rank 0 is waiting for it in a call that cannot be interrupted
            print(f"Error: {how_it_ended()}", file=sys.stderr, flush=True)
            os._exit(1)

    with child:
        try:
            assert child.stdin is not None
            child.stdin.write(json.dumps({**job, "rank": rank}).encode() + b"\n")
            child.stdin.flush()
            threading.Thread(target=watch, daemon=True).start()
            yield check
        finally:
            done.set()
            child.kill()
