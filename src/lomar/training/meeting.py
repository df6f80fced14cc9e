"""Where the ranks of one job meet. Every wait has a time limit and, unlike a store's own, gives way to a signal."""

import functools
import itertools
import json
import os
import socket
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

import torch.distributed as distributed
from lightning_fabric.plugins.environments import ClusterEnvironment

from lomar.errors import LomarError

TIMEOUT_VARIABLE = "LOMAR_RANK_TIMEOUT"  # it gives the seconds that a rank may be late by
TIMEOUTS_BETWEEN_JOBS = 30  # for rank 0 to test the last job of a sweep

_jobs = itertools.count()  # all ranks of a launcher go through the same jobs


def patience() -> float:
    return float(os.environ.get(TIMEOUT_VARIABLE, 120))


class Meeting:
    def __init__(self, store: Any, rank: int, world_size: int, preparation: float = 0.0) -> None:
        """`preparation` is the time that this rank took to get ready before the meeting began, as the others may."""
        self.store = store
        self.rank = rank
        self.world_size = world_size
        self._began = time.monotonic() - preparation
        self._joined = False

    @classmethod
    def in_file(cls, path: str, rank: int, world_size: int, preparation: float = 0.0) -> "Meeting":
        return cls(distributed.FileStore(path, -1), rank, world_size, preparation)

    @classmethod
    def of_next_job(cls, environment: ClusterEnvironment) -> "Meeting":
        """Under srun or torchrun. A job has keys of its own, as those of earlier jobs stay in the store."""
        rank = environment.global_rank()
        world_size = environment.world_size()
        prefix = f"lomar/{os.environ.get('TORCHELASTIC_RESTART_COUNT', 0)}/{next(_jobs)}"
        store = _launchers_store(environment.main_address, environment.main_port, rank)
        return cls(distributed.PrefixStore(prefix, store), rank, world_size)

    def announce(self, order: Mapping[str, Any] | None) -> None:
        """Rank 0 says what to train, or that there is nothing. Only the first announcement counts."""
        self.store.compare_set("order", "", json.dumps(order))

    def order(self) -> dict[str, Any] | None:
        _wait(lambda: self.store.check(["order"]), TIMEOUTS_BETWEEN_JOBS * patience(), "rank 0 to begin the job")
        self._began = time.monotonic()
        return json.loads(self.store.get("order"))

    def leave(self) -> None:
        """Tell the others not to wait, if this rank has not joined. Rank 0 stays until they have heard."""
        if self._joined:
            return
        with suppress(RuntimeError, LomarError):
            self.store.set(f"rank{self.rank}", "left")
            if self.rank == 0:
                self.announce(None)
                self._wait_for_all(0.0)

    @contextmanager
    def group(self, accelerator: str, checks: Sequence[Callable[[], None]] = ()) -> Iterator[None]:
        """Join when all are ready, and leave no group behind for a multirun's next job. `checks` may end the wait."""
        self._joined = True
        self.store.set(f"rank{self.rank}", "ready")
        self._wait_for_all(3 * (time.monotonic() - self._began), checks)
        if gone := [rank for rank in range(self.world_size) if self.store.get(f"rank{rank}") != b"ready"]:
            raise LomarError(f"Rank {gone[0]} could not start this job; its own message says why.")
        backend = "nccl" if accelerator == "cuda" else "gloo"
        store = distributed.PrefixStore("group", self.store)
        distributed.init_process_group(backend, store=store, world_size=self.world_size, rank=self.rank)
        try:
            yield
        except BaseException:
            # This rank may have failed alone. NCCL's orderly end would wait for the others, as they wait for it.
            if backend == "nccl" and distributed.is_initialized():
                distributed.distributed_c10d._abort_process_group()
            raise
        finally:
            if distributed.is_initialized():
                distributed.destroy_process_group()

    def _wait_for_all(self, extra: float, checks: Sequence[Callable[[], None]] = ()) -> None:
        deadline = time.monotonic() + patience() + extra
        for rank in range(self.world_size):
            answered = functools.partial(self.store.check, [f"rank{rank}"])
            _wait(answered, deadline - time.monotonic(), f"rank {rank} to join", checks)


@functools.cache
def _launchers_store(host: str, port: int, rank: int) -> Any:
    """torchrun's agent may keep one; otherwise rank 0 does, for as long as it lives."""
    hosting = rank == 0 and os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True"

    def listening() -> bool:
        with suppress(OSError), socket.create_connection((host, port), 1):
            return True
        return False

    if not hosting:
        _wait(listening, patience(), f"rank 0 to open port {port} on {host}")
    try:
        return distributed.TCPStore(
            host, port, is_master=hosting, timeout=timedelta(seconds=patience()), wait_for_workers=False
        )
    except RuntimeError as error:
        cause = str(error).partition("\n")[0]
        raise LomarError(f"The ranks cannot meet on port {port} of {host} ({cause}): set MASTER_PORT.") from error


def _wait(done: Callable[[], bool], seconds: float, what: str, checks: Sequence[Callable[[], None]] = ()) -> None:
    """Polling, because a call that blocks inside PyTorch does not return for a signal."""
    deadline = time.monotonic() + seconds
    try:
        while not done():
            for check in checks:
                check()
            if time.monotonic() > deadline:
                raise LomarError(
                    f"Gave up waiting for {what}, after {seconds:.0f} s. To wait longer, set {TIMEOUT_VARIABLE}."
                )
            time.sleep(0.05)
    except RuntimeError as error:
        raise LomarError(f"Lost touch with rank 0 while waiting for {what}.") from error
